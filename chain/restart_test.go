package chain_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

func onDisk(t *testing.T, g *genesis.Genesis, configure func(*chain.Config)) *cluster {
	c := newCluster(t, g)
	for i := range g.Validators {
		c.add(chaintest.Secret(i), t.TempDir(), configure).start()
	}
	return c
}

func TestRestartsAndPartitionsUnderLoad(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		rounds := 25
		if os.Getenv("TOMBOLA_LONG") == "1" {
			rounds = 1500
		}
		c, random := onDisk(t, newGenesis(t, 4, nil), nil), rand.New(rand.NewPCG(1, 2))
		var acknowledged sync.Map
		var senders sync.WaitGroup
		for round := range rounds {
			// Each goes to two nodes, as a client's second try would.
			for i := range 6 {
				d, tx := c.nodes[random.IntN(4)].Driver, numbered(3*round+i/2)
				senders.Go(func() {
					if receipt, err := d.Submit(deadline(t), tx); err == nil {
						acknowledged.Store(string(tx), receipt.Height)
					}
				})
			}
			time.Sleep(time.Duration(random.IntN(150_000)) * time.Microsecond)
			switch sides := random.Uint(); random.IntN(4) {
			case 0:
				c.hub.Split(func(a, b int) bool { return sides>>a&1 != sides>>b&1 })
			case 1:
				c.hub.Split(nil)
			default:
				for _, n := range c.nodes {
					if sides>>n.id&1 == 1 {
						n.stop()
						n.start()
					}
				}
			}
		}
		c.hub.Split(nil)
		senders.Wait()
		last := c.nodes[0].submit(kv.Set("the", "end")).Height
		agree(last, c.nodes...)

		heights := map[string]consensus.Instance{}
		for h := consensus.Instance(1); h <= last; h++ {
			b := c.nodes[0].block(h)
			for _, tx := range b.Txs {
				if heights[string(tx)] != 0 {
					t.Errorf("%s is in blocks %d and %d", tx, heights[string(tx)], h)
				}
				heights[string(tx)] = h
			}
			if len(b.Evidence) > 0 {
				t.Errorf("a restart made a node equivocate: %v", b.Evidence)
			}
		}
		count := 0
		for tx, height := range acknowledged.Range {
			if count++; heights[tx.(string)] != height {
				t.Errorf("%s was acknowledged at %d, and is at %d", tx, height, heights[tx.(string)])
			}
		}
		if t.Logf("%d blocks, %d transactions acknowledged", last, count); count < rounds/2 {
			t.Error("too few to show anything")
		}
	})
}

func TestEveryNodeStopsWhileLockedOnABlock(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		c := newCluster(t, newGenesis(t, 4, nil))
		var locked consensus.Value
		var first sync.Once // the others wait in it, or their Commits could leave before the cut
		cut := make(chan struct{})
		cutAtFirstLock := func(cfg *chain.Config) {
			cfg.Hooks.Attempted = func(claim consensus.Claim, _ bool) {
				if claim.Kind == consensus.Commit {
					first.Do(func() {
						locked = claim.Value
						c.hub.Split(func(int, int) bool { return true })
						close(cut)
					})
				}
			}
		}
		for i := range 4 {
			c.add(chaintest.Secret(i), t.TempDir(), cutAtFirstLock).start()
		}
		<-cut
		time.Sleep(2 * time.Second) // long enough to give up on the iteration
		for _, n := range c.nodes {
			if n.stop(); n.Status().Height != 0 {
				t.Fatal("it was decided before the cut")
			}
		}
		for _, n := range c.nodes {
			n.start()
		}
		c.hub.Split(nil)
		agree(2, c.nodes...)
		if got := consensus.HashValue(c.nodes[0].block(1).Hash()); got != locked {
			t.Errorf("block 1 is %s, and the lock was on %s", got, locked)
		}
	})
}

func TestADivergentApplicationStopsAndIsCorrected(t *testing.T) {
	for name, spoil := range map[string]func(*chain.Outcome){
		"state":      func(o *chain.Outcome) { o.Hash = []byte{0xba, 0xd0} },
		"results":    func(o *chain.Outcome) { o.Results[0].Code = 9 },
		"validators": func(o *chain.Outcome) { o.Validators = []keys.Member{{Key: publicKey(9), Stake: 100}} },
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T) {
				flawed := with(spy{apply: func(b *chain.Block, o *chain.Outcome) error {
					if len(b.Txs) > 0 {
						spoil(o)
					}
					return nil
				}})
				c := onDisk(t, newGenesis(t, 4, nil), nil)
				n := c.nodes[3]
				n.stop()
				n.configure = flawed
				n.start()
				at := c.nodes[0].submit(numbered(1)).Height
				c.nodes[0].reach(at + 5)
				next := c.nodes[0].block(at + 1)
				wantDivergence := func(err error) {
					t.Helper()
					e, ok := errors.AsType[*chain.DivergenceError](err)
					theirs := map[bool][]byte{false: next.AppHash, true: next.ResultsHash[:]}[name != "state"]
					if !ok || e.Height != at || !bytes.Equal(e.Theirs, theirs) {
						t.Fatalf("got %v, want a divergence at %d from %x", err, at, theirs)
					}
					wantError(t, err, fmt.Sprint("height ", at), fmt.Sprintf("%x", e.Ours), fmt.Sprintf("%x", theirs))
				}
				wantDivergence(n.failure())
				late := c.add(keys.Secret{}, t.TempDir(), flawed).start()
				wantDivergence(late.failure())

				n.configure, late.configure = nil, nil
				agree(at+8, c.nodes[0], n.start(), late.start())
				if receipt := must.Get(n.Receipt(chain.TxHash(numbered(1)))); n.value("key1") != "value1" || receipt.Code != 0 {
					t.Errorf("the corrected node has %q and %+v", n.value("key1"), receipt)
				}
				// A flaw that comes with an upgrade shows in the replay.
				n.stop()
				n.configure = flawed
				wantDivergence(n.tryStart())
			})
		})
	}
}

func publicKey(i int) keys.PublicKey { return eligibility.ECVRF().PublicKey(chaintest.Secret(i)) }

func TestAnApplicationThatFailsStopsTheNode(t *testing.T) {
	broken := errors.New("disk on fire")
	for name, s := range map[string]spy{
		"apply":  {apply: func(*chain.Block, *chain.Outcome) error { return broken }},
		"commit": {commit: func() error { return broken }},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T) {
				n := onDisk(t, newGenesis(t, 1, nil), with(s)).nodes[0]
				if err := n.failure(); !errors.Is(err, broken) {
					t.Fatalf("Run returned %v", err)
				}
				if _, err := n.Submit(t.Context(), numbered(1)); !errors.Is(err, chain.ErrStopped) {
					t.Errorf("Submit returned %v", err)
				}
				n.configure = nil
				n.start().reach(3)
			})
		})
	}
}

func TestAnInterruptedApplicationIsBroughtBack(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		// The application forgets everything at each Start. Its faults fall in live
		// heights, and in the middle of a batch.
		flaky := func(faults ...int32) func(*chain.Config) {
			var calls atomic.Int32
			fault := func() error {
				call := calls.Add(1)
				for _, at := range faults {
					if call == at {
						return fmt.Errorf("call %d: %w", call, chain.ErrInterrupted)
					}
				}
				return nil
			}
			return with(spy{commit: fault, apply: func(*chain.Block, *chain.Outcome) error { return fault() }})
		}
		c := newCluster(t, newGenesis(t, 1, nil))
		n := c.add(chaintest.Secret(0), "", flaky(1, 3, 10, 21)).start()
		for i := range 8 {
			for errors.Is(n.Add(t.Context(), numbered(i))[0], chain.ErrInterrupted) {
				n.advance(1)
			}
			n.advance(1)
		}
		var told atomic.Int64
		late := c.add(keys.Secret{}, "", func(cfg *chain.Config) {
			flaky(6, 15)(cfg)
			cfg.Committed = func(b *chain.Block) {
				if told.Add(1) != int64(b.Height) {
					t.Errorf("block %d was number %d to be told", b.Height, told.Load())
				}
			}
		}).start()
		agree(16, n, late)
		if late.value("key7") != "value7" || n.value("key0") != "value0" {
			t.Error("a transaction was lost")
		}

		hopeless := c.add(keys.Secret{}, "", with(spy{commit: func() error { return chain.ErrInterrupted }})).start()
		if err := hopeless.failure(); !errors.Is(err, chain.ErrInterrupted) {
			t.Errorf("one that is always interrupted gives %v", err)
		}
	})
}

// rechecks is an application that, like one with sequence numbers, accepts a
// transaction once for each state. It never puts one in a block.
type rechecks struct {
	counter
	seen   bool
	faults int
}

func (r *rechecks) Start(context.Context, *genesis.Genesis) (chain.State, error) {
	r.seen = false
	return chain.State{Recheck: true}, nil
}

func (r *rechecks) CheckTxs(context.Context, [][]byte, bool) ([]chain.Result, error) {
	if r.seen {
		return []chain.Result{{Code: 32}}, nil
	}
	r.seen = true
	return make([]chain.Result, 1), nil
}

func (*rechecks) Build(context.Context, *chain.Block, int) ([][]byte, error) { return nil, nil }

func (r *rechecks) Commit(context.Context) error {
	if r.faults++; r.faults == 3 {
		return chain.ErrInterrupted
	}
	r.seen = false
	return nil
}

func TestAnInterruptionDoesNotEmptyTheMempool(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := running(t, newGenesis(t, 1, nil), func(cfg *chain.Config) { cfg.App = &rechecks{} }).nodes[0]
		errs := n.Add(t.Context(), numbered(1))
		if n.reach(6); errs[0] != nil || n.Status().Pending != 1 {
			t.Errorf("%d wait: %v", n.Status().Pending, errs[0])
		}
	})
}

func TestAnApplicationOnDiskGetsOnlyWhatItLacks(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		dir := t.TempDir()
		var app *kv.App
		var applied []consensus.Instance
		n := onDisk(t, newGenesis(t, 1, nil), func(cfg *chain.Config) {
			app, applied = must.Get(kv.Open(filepath.Join(dir, "kv.db"))), nil
			cfg.App = spy{App: app, apply: func(b *chain.Block, _ *chain.Outcome) error {
				applied = append(applied, b.Height)
				return nil
			}}
		}).nodes[0]
		stop := func() {
			n.stop()
			if err := app.Close(); err != nil {
				t.Fatal(err)
			}
		}
		n.submit(numbered(1))
		n.advance(3)
		stop()
		stored := n.Status().Height
		n.start().advance(1)
		value := n.value("key1")
		if stop(); applied[0] != stored+1 || value != "value1" {
			t.Errorf("stopped at %d, it was given %v and has %q", stored, applied, value)
		}

		if err := os.Remove(filepath.Join(n.dir, "blocks.db")); err != nil {
			t.Fatal(err)
		}
		wantError(t, errors.Join(n.tryStart(), app.Close()), "ahead of the block store")
	})
}

func TestANodeThatLostItsBlocksDoesNotVoteOnThemAgain(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		c := onDisk(t, newGenesis(t, 4, nil), nil)
		agree(5, c.nodes...)
		n := c.nodes[0]
		n.stop()
		if err := os.Remove(filepath.Join(n.dir, "blocks.db")); err != nil {
			t.Fatal(err)
		}
		var attempts atomic.Int32
		n.configure = func(cfg *chain.Config) { cfg.Hooks.Attempted = func(consensus.Claim, bool) { attempts.Add(1) } }
		c.hub.Split(func(a, _ int) bool { return a == 0 })
		n.start()
		time.Sleep(time.Second)
		if s := n.Status(); attempts.Load() > 0 || s.Voting || !strings.Contains(s.Reason, "catches up before it votes") {
			t.Errorf("it made %d attempts, and says %q", attempts.Load(), s.Reason)
		}
		c.nodes[1].stop()
		c.hub.Split(nil)
		agree(c.nodes[2].Status().Height+3, n, c.nodes[2])
	})
}

func TestAStoreOfAnotherNetworkIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "blocks.db")
	first, second := newGenesis(t, 1, nil), newGenesis(t, 2, nil)
	if err := must.Get(chain.New(t.Context(), chain.Config{Genesis: first, App: kv.New(), Path: path})).Close(); err != nil {
		t.Fatal(err)
	}
	_, err := chain.New(t.Context(), chain.Config{Genesis: second, App: kv.New(), Path: path})
	wantError(t, err, path, first.ID().String(), "our genesis is of "+second.ID().String())
}

// The tickets of the last height are gone with the restart, and only the record is left.
func TestANodeOneBlockBehindAfterAllRestart(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		c := newCluster(t, newGenesis(t, 2, nil))
		ahead := c.add(chaintest.Secret(0), t.TempDir(), nil).start()
		behind := c.add(chaintest.Secret(1), t.TempDir(), with(spy{apply: func(b *chain.Block, _ *chain.Outcome) error {
			if b.Height < 3 {
				return nil
			}
			return errors.Join(ahead.WaitFor(t.Context(), 3), errors.New("killed"))
		}})).start()
		wantError(t, behind.failure(), "killed")
		ahead.stop()
		behind.configure = nil
		agree(5, ahead.start(), behind.start())
	})
}
