package e2e

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

// elder is never killed, since a restart would hide a leak, nor left alone in a partition.
const elder = 0

// A soak is a pruned chain of four processes under faults.
type soak struct {
	*cluster
	board  *switchboard
	random *rand.Rand
	// away is the peer that last left the validators.
	away             int
	faults, restores int
}

// The long form makes TOMBOLA_SOAK_BLOCKS blocks. Its look-back for repeats is 1,000 blocks and
// 5 seconds, so that it is full long before the first measurement.
func TestAPrunedChainRunsOnUnderFaults(t *testing.T) {
	blocks, keep, between := consensus.Instance(300), consensus.Instance(100), consensus.Instance(35)
	if long() {
		count, err := strconv.ParseUint(cmp.Or(os.Getenv("TOMBOLA_SOAK_BLOCKS"), "100000"), 10, 31)
		if err != nil || count < 5000 {
			t.Fatal("TOMBOLA_SOAK_BLOCKS must be a number from 5000 up")
		}
		blocks, keep, between = consensus.Instance(count), 1000, 500
	}
	c := newCluster(t, honest, 0, "--step", "50ms", "--window", "5ms", "--block-interval", "0s", "--repeat-time", "5s")
	s := &soak{cluster: c, board: c.wire(), random: rand.New(rand.NewPCG(14, 1))}
	for _, m := range c.peers {
		m.Client = m.With(client.Options{RetryFor: -1}) // the test tries again itself, and sooner
		m.flags = append(m.flags, "--store.keep-blocks", fmt.Sprint(keep), "--snapshots.interval", fmt.Sprint(keep/2))
	}
	c.connect(0, 1, 2, 3)
	began, w := time.Now(), c.witness()
	stopLoad := c.rewrite()

	faults := []func(){s.killOne, s.leave, s.split, s.comeBack, s.isolate, s.killSeveral}
	for height := c.reach(elder, between); height < blocks || s.faults < len(faults); s.faults++ {
		faults[s.faults%len(faults)]()
		s.gather()
		if height = s.advance(between); t.Failed() {
			t.FailNow()
		}
		if long() && s.faults%10 == 0 {
			t.Logf("height %d after %s", height, time.Since(began).Round(time.Second))
		}
	}
	acknowledged := stopLoad()
	last := c.tx(elder, "the=end").Height
	t.Logf("%d blocks and %d faults in %s; %d transactions acknowledged; %d peers fell behind the pruned range",
		last, s.faults, time.Since(began).Round(time.Second), len(acknowledged), s.restores)
	if long() {
		w.wantLevel(blocks)
	}

	// One peer's state is audited as a snapshot gave it.
	if must.Get(c.peers[elder].Status(t.Context())).Validators < honest {
		s.comeBack()
	}
	s.kill(honest - 1)
	s.restore(honest-1, s.reach(elder, 0)+3)
	s.gather()
	w.audit(last, acknowledged)
	for i := range c.peers {
		s.wantPruned(i, last, keep)
	}
}

func (s *soak) victim() int { return 1 + s.random.IntN(honest-1) }

func (s *soak) pause() {
	<-time.After(100*time.Millisecond + time.Duration(s.random.Int64N(int64(200*time.Millisecond))))
}

func (s *soak) killOne() {
	i := s.victim()
	s.kill(i)
	s.pause()
	s.start(i)
}

func (s *soak) killSeveral() {
	victims := []int{1, 2, 3}[s.random.IntN(2):]
	s.kill(victims...)
	s.start(victims...)
}

func (s *soak) split() { s.part(1, elder, s.victim()) }

func (s *soak) isolate() { s.part(0, s.victim()) }

// part holds a partition until it has shown itself to be real.
func (s *soak) part(peersLeft int, side ...int) {
	s.board.part(side...)
	s.until(side[0], "cut off", func(status node.Status) bool { return status.Peers <= peersLeft })
	s.pause()
	s.board.part()
}

func (s *soak) leave() {
	s.away = s.victim()
	s.setStake(0, honest-1)
}

func (s *soak) comeBack() { s.setStake(1, honest) }

func (s *soak) setStake(stake keys.Stake, validators int) {
	s.tx(elder, string(kv.SetStake(s.key(s.away), stake, fmt.Sprint(s.faults))))
	s.until(elder, "with the new validators", func(status node.Status) bool { return status.Validators == validators })
}

// advance waits for more blocks, in steps that each fit in the patience.
func (s *soak) advance(blocks consensus.Instance) consensus.Instance {
	height := s.reach(elder, 0)
	for goal := height + blocks; height < goal; {
		height = s.reach(elder, min(goal, height+100))
	}
	return height
}

// gather waits until all have what the elder has now. One whose next block is gone takes a snapshot.
func (s *soak) gather() {
	goal := s.reach(elder, 0)
	for i := elder + 1; i < honest; i++ {
		for s.until(i, "caught up", func(status node.Status) bool { return status.Height >= goal || s.prunedByAll(status.Height+1, i) }).Height < goal {
			s.restores++
			s.kill(i)
			s.restore(i, s.reach(elder, 0))
		}
	}
}

func (s *soak) prunedByAll(height consensus.Instance, but int) bool {
	for i, m := range s.peers {
		if i == but {
			continue
		}
		if status, err := m.Status(s.t.Context()); err != nil || status.OldestBlock <= height {
			return false
		}
	}
	return true
}

// restore takes a dead peer's blocks and state away. As an operator must, it halts the key until
// the peer has reached a height above any in which it may have voted.
func (s *soak) restore(i int, decided consensus.Instance) {
	halted := filepath.Join(s.home(i), "data", "halted")
	must.Do(os.WriteFile(halted, nil, 0o600))
	for _, name := range []string{"blocks.db", "kv.state"} {
		path := filepath.Join(s.home(i), "data", name)
		_, err := os.Stat(path)
		if err = cmp.Or(err, os.RemoveAll(path)); err != nil {
			s.t.Fatal(err)
		}
	}
	s.peers[i].flags = append(s.peers[i].flags, "--snapshots.restore=true")
	s.start(i)
	s.reach(i, decided)
	s.kill(i)
	must.Do(os.Remove(halted))
	s.start(i)
}

func (s *soak) wantPruned(i int, last, keep consensus.Instance) {
	t, m := s.t, s.peers[i]
	// Snapshots that are being fetched stay, with the blocks after them.
	if status := must.Get(m.Status(t.Context())); status.OldestBlock+5*keep/2 < last {
		t.Errorf("node %d holds the blocks from %d to %d, and should keep %d", i, status.OldestBlock, status.Height, keep)
	}
	var refusal *client.Error
	if _, err := m.Block(t.Context(), 1); !errors.As(err, &refusal) || refusal.Status != http.StatusGone {
		t.Errorf("node %d answers for a pruned block with %v", i, err)
	}
	latest := s.reach(i, last)
	s.reach(elder, latest)
	proof, err := m.Proof(t.Context(), latest)
	if err != nil {
		t.Fatalf("node %d has no proof of its last block: %v", i, err)
	}
	if err := proof.Verify(s.genesis); err != nil || len(proof.Handovers) < 2 || proof.Header.Hash() != must.Get(s.peers[elder].Block(t.Context(), latest)).Hash {
		t.Errorf("node %d gives a proof with %d handovers that is not of block %d: %v", i, len(proof.Handovers), latest, err)
	}
}
