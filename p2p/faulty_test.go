package p2p

import (
	"context"
	"crypto/sha256"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/keys"
)

// faultyKey is the validator whose key the test holds.
const faultyKey = 3

// onBlocks makes the world a chain with the default waits. Four validators have a stake of
// 1,000 each, and further ones 1.
func (w *world) onBlocks(dust int) {
	members := make([]keys.Member, 4+dust)
	for i := range members {
		members[i] = keys.Member{Key: w.setup.Lottery.PublicKey(secretOf("voter", i)), Stake: 1}
	}
	for i := range 4 {
		members[i].Stake = 1000
	}
	roster, err := keys.NewRoster(members)
	if err != nil {
		w.t.Fatal(err)
	}
	w.setup.Roster, w.setup.Committee = roster, eligibility.Everyone(eligibility.Chain, roster.Total(), 0)
	w.setup.Timing = consensus.Timing{Step: 500 * time.Millisecond, Window: 250 * time.Millisecond, Cap: 30 * time.Second}
}

func claimFor(kind consensus.Kind, r consensus.Iteration, block string) consensus.Claim {
	return consensus.Claim{Kind: kind, Iteration: r, Value: consensus.HashValue(sha256.Sum256([]byte(block)))}
}

// heightLedBy returns the first at which the four large validators' proposals rank as the
// leaders do, and no other's ranks between them.
func (w *world) heightLedBy(leaders ...int) consensus.Instance {
	for k := consensus.Instance(1); ; k++ {
		place := map[int]int{}
		for _, i := range leaders {
			own, won := w.draw(k, i, claimFor(consensus.Propose, 1, ""))
			for other := range 4 {
				if v, rival := w.draw(k, other, claimFor(consensus.Propose, 1, "")); !won || rival && v.Rank() < own.Rank() {
					place[i]++
				}
			}
		}
		fits := true
		for want, i := range leaders {
			fits = fits && place[i] == want
		}
		if fits {
			return k
		}
	}
}

// intrude connects a bare peer to the nodes, and returns its link to each.
func (w *world) intrude(i int, cfg rawpeer.Config, nodes ...*Network) (links []*rawpeer.Link) {
	w.t.Helper()
	cfg.NetworkID = w.setup.Network
	p := rawpeer.New(w.simulatedHost(i), cfg)
	w.t.Cleanup(p.Close)
	for _, n := range nodes {
		link, err := p.Dial(w.t.Context(), peer.AddrInfo{ID: n.Host().ID(), Addrs: n.Host().Addrs()}, rawpeer.Tickets, rawpeer.Transactions)
		if err == nil {
			err = link.Graft(rawpeer.Tickets, rawpeer.Transactions)
		}
		if err != nil {
			w.t.Fatal(err)
		}
		links = append(links, link)
	}
	return links
}

// say sends a validator's ticket, with the block if it is a proposal.
func (w *world) say(k consensus.Instance, sender int, kind consensus.Kind, r consensus.Iteration, block string, links ...*rawpeer.Link) {
	f := rawpeer.Frame{Instance: k, Claim: claimFor(kind, r, block)}
	if f.Tickets = []consensus.Ticket{w.ticket(k, sender, f.Claim).Ticket()}; kind == consensus.Propose {
		f.HasBlock, f.Block = true, []byte(block)
	}
	for _, link := range links {
		_ = link.SendFrame(f) // a node may have left by now
	}
}

// proposers returns the engines of height k, with node i as validator i.
func (w *world) proposers(k consensus.Instance, nodes []*Network, blockSize int) (engines []*engine.Engine) {
	for i, n := range nodes {
		engines = append(engines, w.engine(k, i, n, filler{i, blockSize}))
		engines[i].Begin(consensus.Value{})
	}
	return engines
}

// The best proposer splits the votes. Two nodes get two junk Votes from it, and so refuse the
// real one, on which the third locks. Then it keeps them from ever looking stalled, and its
// peers start each answer to a request and never finish.
func TestHiddenLockCostsAtMostThreeIterations(t *testing.T) {
	for name, c := range map[string]struct {
		dust, stallers int
		voteAfter      time.Duration
	}{
		"at once":                           {0, 0, 400 * time.Millisecond},
		"with a trickle of fresh tickets":   {160, 0, 400 * time.Millisecond},
		"just before the time-out":          {0, 6, 2050 * time.Millisecond},
		"late, trickling and with stallers": {160, 6, 2050 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 4, func(w *world) {
				w.onBlocks(c.dust)
				nodes := w.joinAll(3, Config{MaxBlockSize: 4 << 20})
				stalling := rawpeer.Config{OnRequest: func(_ peer.ID, _ rawpeer.Request, a rawpeer.Answer) {
					_ = a.Promise(1 << 20)
					a.Stall()
				}}
				for i := range c.stallers {
					w.intrude(20+i, stalling, nodes...)
				}
				links := w.intrude(faultyKey, stalling, nodes...)
				time.Sleep(2 * time.Second)
				k := w.heightLedBy(faultyKey)
				engines := w.proposers(k, nodes, 100)

				ctx, stop := context.WithCancel(w.t.Context())
				var script sync.WaitGroup
				defer script.Wait()
				defer stop()
				script.Go(func() {
					w.say(k, faultyKey, consensus.Propose, 1, "\x03a", links[:2]...)
					w.say(k, faultyKey, consensus.Propose, 1, "\x03b", links[2])
					time.Sleep(c.voteAfter)
					w.say(k, faultyKey, consensus.Vote, 1, "junk 1", links[1:]...)
					w.say(k, faultyKey, consensus.Vote, 1, "junk 2", links[1:]...)
					time.Sleep(10 * time.Millisecond)
					w.say(k, faultyKey, consensus.Vote, 1, "\x03a", links[0])
					for n := 0; c.dust > 0 && ctx.Err() == nil; n++ {
						w.say(k, 4+n%c.dust, consensus.Commit, engines[1].Progress().Iteration, fmt.Sprint("junk ", n), links...)
						time.Sleep(100 * time.Millisecond)
					}
				})
				start, d := time.Now(), w.decide(engines)
				t.Logf("decided in iteration %d, after %s", d.Iteration, time.Since(start))
				if d.Value != claimFor(consensus.Vote, 1, "\x03a").Value || d.Iteration > 3 {
					w.t.Errorf("decided %s in iteration %d", d.Value, d.Iteration)
				}
			})
		})
	}
}

// In a line, the far end hears of the runner-up only if the middle passes it on.
func TestRunnerUpIsRelayedWhenTheBestBlockNeverComes(t *testing.T) {
	simulate(t, 4, func(w *world) {
		w.onBlocks(0)
		nodes := w.line(3, Config{MaxBlockSize: 1 << 20})
		links := w.intrude(faultyKey, rawpeer.Config{}, nodes[1])
		time.Sleep(time.Second)
		k := w.heightLedBy(faultyKey, 0)
		withheld := rawpeer.Frame{Instance: k, Claim: claimFor(consensus.Propose, 1, "never"), HasBlock: true}
		withheld.Tickets = []consensus.Ticket{w.ticket(k, faultyKey, withheld.Claim).Ticket()}
		for _, link := range links {
			_ = link.SendFrame(withheld)
		}
		time.Sleep(200 * time.Millisecond)
		if d := w.decide(w.proposers(k, nodes, 50<<10)); d.Iteration != 1 || d.Block[0] != 0 {
			w.t.Errorf("decided validator %d's block in iteration %d", d.Block[0], d.Iteration)
		}
	})
}
