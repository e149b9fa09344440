package e2e

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/p2p"
)

// Of five validators, four are processes and the last equivocates. The quorum is four.
const (
	honest   = 4
	liar     = 4
	observer = 5
)

func TestAChainUnderFaults(t *testing.T) {
	t.Parallel()
	blocks, between := consensus.Instance(30), consensus.Instance(3)
	if long() {
		blocks, between = 1000, 15
	}
	c := newCluster(t, honest+1, 1, "--step", "100ms", "--block-interval", "0s")
	board := c.wire()
	c.connect(0, 1, 2, 3)
	began := time.Now()
	stopLoad := c.load()

	random := rand.New(rand.NewPCG(5, 3))
	pause := func(most time.Duration) { <-time.After(time.Duration(random.Int64N(int64(most)))) }
	faults := 0
	for height := c.reach(0, between); height < blocks || faults < 4; faults++ {
		order := random.Perm(honest)
		pause(100 * time.Millisecond)
		switch faults % 4 {
		case 0: // The others go on only with the equivocator's help.
			c.kill(order[0])
			pause(time.Second)
			c.start(order[0])
		case 1: // Neither side has a quorum, whichever the equivocator joins.
			board.part(order[0], order[1], liar)
			c.wantStalled()
			board.part()
		case 2:
			victims := order[:2+(faults/4+2)%3]
			c.kill(victims...)
			c.start(victims...)
		case 3:
			board.part(order[0])
			c.until(order[0], "isolated", func(s node.Status) bool { return s.Peers == 0 })
			pause(time.Second)
			board.part()
		}
		height = c.reach(order[3], c.reach(order[3], 0)+between)
		for i := range honest {
			c.reach(i, height)
		}
	}
	acknowledged, sent := stopLoad()
	last := c.tx(0, "the=end").Height
	made := time.Since(began)

	began = time.Now()
	c.start(observer)
	c.reach(observer, last)
	caughtUp := time.Since(began)
	t.Logf("%d blocks and %d faults in %s; %d transactions sent, %d acknowledged; the observer caught up in %s, %.0f times as fast",
		last, faults, made.Round(time.Second), sent, len(acknowledged), caughtUp.Round(time.Millisecond), float64(made)/float64(caughtUp))
	c.audit(last, acknowledged)
}

// wire puts a switchboard between the peers, and starts the equivocator.
func (c *cluster) wire() *switchboard {
	board := &switchboard{c: c, calls: map[*call]bool{}}
	var lines, addresses []multiaddr.Multiaddr
	for i, m := range c.peers {
		lines = append(lines, board.line(i))
		addresses = append(addresses, lines[i].Encapsulate(multiaddr.StringCast("/p2p/"+p2p.PeerID(m.home.Identity).String())))
	}
	for i, m := range c.peers {
		others := slices.Delete(slices.Clone(addresses), i, i+1)
		m.flags = []string{"--p2p.announce", lines[i].String(), "--p2p.bootstrap", ""}
		for _, address := range others {
			m.flags = append(m.flags, "--p2p.static", address.String())
		}
		if i == liar {
			m.pid.Store(int64(os.Getpid()))
			startEquivocator(c.t, m.home, p2p.Config{Listen: m.home.Config.P2P.Listen, Announce: lines[i : i+1], Static: others})
		}
	}
	return board
}

// wantStalled shows that a partition is real: each peer loses its quorum.
func (c *cluster) wantStalled() {
	for i := range honest {
		c.until(i, "without a quorum", func(s node.Status) bool { return !s.Ready && s.Peers < honest-1 })
	}
}

// load has clients submit until it is stopped. Each sends a transaction again, to the
// next peer, until one acknowledges it.
func (c *cluster) load() (stop func() (acknowledged map[string]client.Receipt, sent int)) {
	ctx, cancel := context.WithCancel(c.t.Context())
	var (
		wg       sync.WaitGroup
		mu       sync.Mutex
		receipts = map[string]client.Receipt{}
		sent     int
	)
	for sender := range 16 {
		wg.Go(func() {
			retry := time.NewTicker(20 * time.Millisecond)
			defer retry.Stop()
			for serial, turn := 0, sender; ctx.Err() == nil; turn++ {
				tx := fmt.Sprintf("%d/%d=%0200d", sender, serial, serial)
				receipt, err := c.peers[turn%honest].Submit(ctx, []byte(tx), 2*time.Second)
				if refused, ok := err.(*client.Error); ok && refused.Receipt != nil { //nolint:errorlint // the client does not wrap it
					receipt, err = *refused.Receipt, nil
				}
				mu.Lock()
				if sent++; err == nil {
					receipts[tx] = receipt
					serial++
				}
				mu.Unlock()
				<-retry.C
			}
		})
	}
	return func() (map[string]client.Receipt, int) {
		cancel()
		wg.Wait()
		return receipts, sent
	}
}

// audit reads the whole chain from every peer.
func (c *cluster) audit(last consensus.Instance, acknowledged map[string]client.Receipt) {
	t, peers := c.t, []int{0, 1, 2, 3, observer}
	for _, i := range peers {
		if s := c.until(i, "at the end", func(s node.Status) bool { return s.Height > last }); i < honest && !s.Voting {
			t.Errorf("node %d has stopped voting: %s", i, s.VotingReason)
		}
	}
	holder, reported, verifier := map[string]consensus.Hash{}, 0, chain.NewVerifier(c.genesis)
	for height := consensus.Instance(1); height <= last; height++ {
		block := must.Get(c.peers[observer].Block(t.Context(), height))
		for _, i := range peers[:honest] {
			if hash := must.Get(c.peers[i].Block(t.Context(), height)).Hash; hash != block.Hash {
				t.Fatalf("a fork at height %d: node %d has %s, and the observer %s", height, i, hash, block.Hash)
			}
		}
		if proof := must.Get(c.peers[observer].Proof(t.Context(), height)); verifier.Verify(proof) != nil || proof.Header.Hash() != block.Hash {
			t.Errorf("block %d has no valid proof", height)
		}
		for _, tx := range block.Txs {
			if _, twice := holder[string(tx)]; twice {
				t.Errorf("%.20q is applied again at height %d", tx, height)
			}
			holder[string(tx)] = block.Hash
		}
		reported += block.Evidence
	}
	for n, tx := range slices.Sorted(maps.Keys(acknowledged)) {
		key, value, _ := strings.Cut(tx, "=")
		answer, err := c.peers[peers[n%len(peers)]].Query(t.Context(), chain.Query{Data: []byte(key)})
		if err != nil || string(answer.Value) != value || holder[tx] != acknowledged[tx].Hash {
			t.Fatalf("%s was acknowledged at height %d, and is lost: %v", key, acknowledged[tx].Height, err)
		}
	}
	for _, i := range peers {
		offences := must.Get(c.peers[i].Evidence(t.Context()))
		if len(offences) == 0 || slices.ContainsFunc(offences, func(o client.Offence) bool { return o.Validator != liar }) {
			t.Errorf("node %d accuses nobody, or an honest validator: %.300v", i, offences)
		}
	}
	if len(acknowledged) == 0 || reported == 0 {
		t.Errorf("%d transactions were acknowledged, and blocks report %d equivocations", len(acknowledged), reported)
	}
	t.Logf("blocks report %d equivocations", reported)
}

// With no fault to slow the chain down, this is the harder case for an observer.
func BenchmarkCatchUp(b *testing.B) {
	const blocks = 1000
	for b.Loop() {
		c := newCluster(b, honest, 1, "--step", "100ms", "--block-interval", "0s")
		c.connect(0, 1, 2, 3)
		first, began := c.reach(0, 1), time.Now()
		stopLoad := c.load()
		last := first
		for last < blocks {
			last = c.reach(0, last+100)
		}
		made := float64(last-first) / time.Since(began).Seconds()
		stopLoad()
		c.kill(2, 3) // so that the chain stands still

		began = time.Now()
		c.start(honest)
		c.reach(honest, last)
		fetched := float64(last) / time.Since(began).Seconds()
		b.ReportMetric(made, "made/s")
		b.ReportMetric(fetched, "fetched/s")
		b.ReportMetric(fetched/made, "ratio")
	}
}
