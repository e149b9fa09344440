package chain_test

import (
	"bytes"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

// idealGenesis has the ideal lottery, which is fast enough for thousands of heights.
func idealGenesis(t testing.TB, change func(*genesis.Options), stakes ...keys.Stake) *genesis.Genesis {
	return newGenesis(t, 0, func(o *genesis.Options) {
		o.Lottery = eligibility.Ideal(1)
		for i, stake := range stakes {
			o.Validators = append(o.Validators, genesis.Validator{Key: o.Lottery.PublicKey(chaintest.Secret(i)), Stake: stake})
		}
		if change != nil {
			change(o)
		}
	})
}

func defaultTiming(o *genesis.Options) { o.Timing = consensus.Timing{} }

// open waits until the node works on the height.
func (n *node) open(height consensus.Instance) *engine.Pool {
	n.reach(height - 1)
	for {
		if pool := chain.CurrentPool(n.Driver); pool != nil && pool.Setup().Instance >= height {
			return pool
		}
		time.Sleep(time.Microsecond)
	}
}

// propose hands the node a first proposal of the validator with the secret, if it wins one.
func (n *node) propose(secret keys.Secret, txs ...[]byte) {
	pool := chain.CurrentPool(n.Driver)
	s := pool.Setup()
	b, data, err := chain.Forge(n.Driver, secret, txs)
	if err != nil {
		n.c.t.Fatal(err)
	}
	claim := consensus.Claim{Kind: consensus.Propose, Iteration: 1, Value: consensus.HashValue(b.Hash())}
	if v, won := (consensus.Drawer{Setup: s, Self: b.Author, Prover: s.Lottery.NewProver(secret)}).Draw(claim); won {
		must.Get(pool.DeliverBlock(claim.Value, data))
		must.Get(pool.Deliver(claim, []consensus.Ticket{v.Ticket()}))
		n.c.hub.Split(nil) // so that the others look
	}
}

func (n *node) decidedIn(height consensus.Instance) consensus.Iteration {
	n.reach(height)
	return must.Get(n.Proof(height)).Commit.Claim.Iteration
}

func TestOneLateProposerStretchesNoWindow(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		g := idealGenesis(t, defaultTiming, 100, 100, 100, 100)
		c := newCluster(t, g)
		for i := range 3 {
			c.add(chaintest.Secret(i), "", nil).start()
		}
		n, authored := c.nodes[0], 0
		for h := consensus.Instance(2); h <= 40; h++ {
			window := n.open(h).Waits().Window
			if window > g.Timing.Window || h > 20 && window > 20*time.Millisecond {
				t.Fatalf("at height %d the window is %s", h, window)
			}
			time.Sleep(g.Chain.BlockInterval + window*2/3)
			n.propose(chaintest.Secret(3))
			if n.reach(h); n.block(h).Author == 3 {
				authored++
			}
		}
		if authored < 3 {
			t.Errorf("the late proposal was the best only %d times", authored)
		}
	})
}

func TestSlowLinksStretchTheWindowAndCostFewIterations(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		c := newCluster(t, idealGenesis(t, func(o *genesis.Options) {
			o.Timing = consensus.Timing{Step: 500 * time.Millisecond, Window: 20 * time.Millisecond}
		}, 100, 100, 100, 100))
		c.hub = chaintest.NewHub(120 * time.Millisecond)
		for i := range 4 {
			c.add(chaintest.Secret(i), "", nil).start()
		}
		lost := 0
		for h := consensus.Instance(1); h <= 180; h++ {
			if c.nodes[0].decidedIn(h) > 1 {
				lost++
			}
		}
		if t.Logf("%d of 180 heights lost an iteration", lost); lost > 30 {
			t.Error("that is too many")
		}
	})
}

func TestAStalledHeightKeepsFewBlocks(t *testing.T) {
	const blockSize, most = 70_000, 12
	inBubble(t, func(t *testing.T) {
		c := newCluster(t, idealGenesis(t, defaultTiming, 1, 1, 1, 1))
		var built atomic.Int32
		large := with(spy{build: func(*chain.Block) [][]byte {
			return [][]byte{append(numbered(int(built.Add(1))), bytes.Repeat([]byte{'v'}, blockSize)...)}
		}})
		for i := range 4 {
			c.add(chaintest.Secret(i), t.TempDir(), large)
		}
		n := c.nodes[0].start()
		c.nodes[1].start()
		named := map[consensus.Value]bool{}
		var peakHeld, peakJournaled int
		for minute := range 90 {
			time.Sleep(time.Minute)
			if minute == 50 {
				n.stop()
				n.start().open(1)
			}
			pool, blocks := chain.CurrentPool(n.Driver), 0
			progress := n.Status().Progress
			for _, count := range progress.Counts {
				named[count.Claim.Value] = true
			}
			for value := range named {
				blocks += len(pool.Block(value)) / blockSize
			}
			journaled := must.Get(os.Stat(filepath.Join(n.dir, "journal"))).Size() / blockSize
			peakHeld, peakJournaled = max(peakHeld, blocks), max(peakJournaled, int(journaled))
			if blocks > most || journaled > most || len(progress.Counts) > 50 {
				t.Fatalf("in iteration %d: %d blocks in memory, %d in the journal, and %d claims", progress.Iteration, blocks, journaled, len(progress.Counts))
			}
		}
		t.Logf("in %d iterations, at most %d blocks in memory and %d in the journal", n.Status().Progress.Iteration, peakHeld, peakJournaled)
		if s := n.Status(); s.Progress.Iteration < 40 || !s.Voting {
			t.Fatalf("it came to iteration %d, and says %q", s.Progress.Iteration, s.Reason)
		}
		c.nodes[2].start()
		time.Sleep(5 * time.Minute)
		agree(1, c.nodes[:3]...)
		if age := n.block(1).Time.Sub(c.genesis.Start); age < 85*time.Minute {
			t.Errorf("the block that ends the stall is dated %s after its start", age)
		}
	})
}

// Every node is needed, and one has its clock a day off.
func TestABadClockSlowsAChainAndNeverStopsIt(t *testing.T) {
	for _, skew := range []time.Duration{-24 * time.Hour, 24 * time.Hour} {
		t.Run(skew.String(), func(t *testing.T) {
			inBubble(t, func(t *testing.T) {
				c := newCluster(t, idealGenesis(t, func(o *genesis.Options) {
					o.Start, o.Timing.Cap = o.Start.Add(-48*time.Hour), 200*time.Millisecond
				}, 1, 1, 1, 1))
				c.add(chaintest.Secret(0), "", func(cfg *chain.Config) {
					cfg.Now = func() time.Time { return time.Now().Add(skew) }
				}).start()
				c.add(chaintest.Secret(1), "", nil).start()
				c.add(chaintest.Secret(2), "", nil).start()
				agree(c.nodes[1].submit(kv.Set("a", "1")).Height+3, c.nodes...)
				if r := c.nodes[1].decidedIn(3); r == 1 {
					t.Error("blocks got votes from clocks a day away, in the first iteration")
				}
				if at := c.nodes[1].block(3).Time; at.After(time.Now()) {
					t.Errorf("the chain has run ahead, to %s", at)
				}
			})
		})
	}
}

// The nodes' clocks are right, and the tolerance is far shorter than the window.
func TestWaitingDoesNotMakeABlockTooOld(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := running(t, idealGenesis(t, func(o *genesis.Options) {
			o.Timing, o.Chain.ClockTolerance = consensus.Timing{Step: 10 * time.Second}, 100*time.Millisecond
		}, 100, 100, 100, 100), nil).nodes[0]
		for h := consensus.Instance(1); h <= 3; h++ {
			if r := n.decidedIn(h); r != 1 {
				t.Errorf("height %d took %d iterations", h, r)
			}
		}
	})
}
