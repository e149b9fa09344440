package intake

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
)

// nextBlock is what a block would take.
func (w *fixture) nextBlock() string {
	txs, _ := w.mempool.Oldest(block.MaxTxs, 2<<20, block.TxCost)
	return fmt.Sprintf("%s", txs)
}

// withEnvelopes gives the intake the rules of genesis version 2.
func (w *fixture) withEnvelopes() *fixture {
	g := *w.cfg.Rules.Genesis
	g.Version, w.cfg.Rules.Genesis = genesis.Version2, &g
	return w
}

func wantRun(t *testing.T, what string, got, want engine.TxRun) {
	t.Helper()
	if got.After != want.After || !slices.EqualFunc(got.Txs, want.Txs, slices.Equal) {
		t.Errorf("%s: got %q after %s, want %q after %s", what, got.Txs, got.After, want.Txs, want.After)
	}
}

func TestWhatIsPassedOnKeepsItsLinks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, friend := newFixture(t, 9), trusted("a")
		w.chain.Decide(w.chain.Next(nil, "old"))
		wantRun(t, "after a block's", w.Receive(friend, runOf("old", "a", "bad1")), runOf("old", "a"))
		wantRun(t, "after a refused one", w.Receive(friend, runOf("bad1", "bad2", "b", "bad3", "c")), runOf("a", "b", "c"))
		wantRun(t, "after a known one", w.Receive(friend, runOf("b", "c", "d")), runOf("c", "d"))
		w.Receive(friend, runOf("e", "f"))
		wantRun(t, "around a known one", w.Receive(friend, runOf("d", "e", "f", "g")), runOf("d", "e", "f", "g"))
		wantRun(t, "until it is full", w.Receive(friend, runOf("g", "h", "i", "j", "k")), runOf("g", "h", "i"))
		if got := w.nextBlock(); got != "[a b c d e f g h i]" {
			t.Errorf("a block takes %s", got)
		}
	})
}

func TestClientsTransactionsAreGossipedAsOneOrder(t *testing.T) {
	w := newFixture(t, 100)
	var sent []engine.TxRun
	w.Connect(func(run engine.TxRun, _ bool) { sent = append(sent, run) })
	w.Add(t.Context(), actionsOf(runOf("", "a", "bad", "b"))...)
	w.Add(t.Context(), actionsOf(runOf("", "b", "c"))...)
	w.Committed(w.chain.Next(nil, "a", "b", "c"), nil)
	w.Add(t.Context(), actionsOf(runOf("", "d"))...)
	for i, want := range []engine.TxRun{runOf("", "a", "b"), runOf("b", "c"), runOf("", "d")} {
		wantRun(t, fmt.Sprint("run ", i), sent[i], want)
	}
}

// The mempool has a mebibyte, so the large transactions fill it while small ones would still fit.
func TestNoneOvertakesOneThatFoundNoRoom(t *testing.T) {
	for _, small := range []int{0, 1, smallBatch, maxBatch} {
		for _, source := range []mempool.Source{{Class: mempool.Local}, trusted("a"), stranger("x")} {
			w, run := newFixture(t, 50_000), series("first", small)
			for _, tx := range series("large", 300).Txs {
				run.Txs = append(run.Txs, fmt.Appendf(tx, "%*s", 4000-len(tx), ""))
			}
			run.Txs = append(run.Txs, series("last", maxBatch+1).Txs...)
			var checked, taken int
			w.accepts = func(string) bool { checked++; return true }
			if source.Class == mempool.Local {
				errs := w.Add(t.Context(), actionsOf(run)...)
				taken = slices.IndexFunc(errs, func(err error) bool { return err != nil })
				if len(errs) != len(run.Txs) || slices.ContainsFunc(errs[taken:], func(err error) bool { return !errors.Is(err, mempool.ErrFull) }) {
					t.Errorf("after %d, not all of the rest are refused for want of room", taken)
				}
			} else {
				taken = len(w.Receive(source, run).Txs)
			}
			if taken <= small || checked != taken || w.nextBlock() != fmt.Sprintf("%s", run.Txs[:taken]) {
				t.Errorf("of %+v's, %d were taken and %d checked, and %d wait", source, taken, checked, len(w.mempool.Waiting()))
			}
		}
	}
}

func TestAnApplicationThatCountsSeesRunsInOrder(t *testing.T) {
	const total = 200
	for seed := range uint64(50) {
		synctest.Test(t, func(t *testing.T) {
			w, random, next := newFixture(t, 1000), rand.New(rand.NewPCG(seed, 9)), 0
			w.accepts = func(tx string) bool {
				if tx != fmt.Sprint("n", next) {
					return false
				}
				next++
				return true
			}
			var peers sync.WaitGroup
			var run engine.TxRun
			for left := series("n", total).Txs; len(left) > 0; run.After = block.TxHash(run.Txs[len(run.Txs)-1]) {
				count := min(len(left), 1+random.IntN(40))
				run.Txs, left = left[:count], left[count:]
				this, delay := run, time.Duration(random.Int64N(int64(predecessorPatience)))
				source := []mempool.Source{trusted("a"), trusted("b"), stranger("x")}[random.IntN(3)]
				peers.Go(func() {
					time.Sleep(delay)
					w.Receive(source, this)
				})
			}
			if peers.Wait(); next != total || w.nextBlock() != fmt.Sprintf("%s", series("n", total).Txs) {
				t.Errorf("seed %d: it accepted %d, and a block takes %s", seed, next, w.nextBlock())
			}
		})
	}
}

func TestFalseLinksCannotClogAPeersGossip(t *testing.T) {
	const runs = 1000
	for _, source := range []mempool.Source{trusted("a"), stranger("x")} {
		for _, heldBack := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				w, began := newFixture(t, 10*runs), time.Now()
				for i := range runs {
					before := fmt.Sprint("before", i)
					if heldBack {
						time.AfterFunc(predecessorPatience-time.Millisecond, func() { w.Receive(stranger("y"), runOf("", before)) })
					}
					w.Receive(source, runOf(before, fmt.Sprint("after", i)))
				}
				most := predecessorPatience
				if heldBack {
					most += patienceAllowed[source.Class]
				}
				if took := time.Since(began); took > most {
					t.Errorf("%+v's runs waited %s", source, took)
				}
				time.Sleep(patiencePeriod)
				began = time.Now()
				if w.Receive(source, runOf("late", "last")); time.Since(began) != predecessorPatience || len(w.arrivals.expected) > 0 {
					t.Errorf("a period later, %+v's run waited %s", source, time.Since(began))
				}
			})
		}
	}
}

func TestGossipThatIsNoClientsBytes(t *testing.T) {
	const barriers = 100
	w := newFixture(t, 1000).withEnvelopes()
	var seen []string
	w.accepts = func(tx string) bool { seen = append(seen, tx); return true }
	barrier := block.NewBarrier(block.Tag{})
	run := engine.TxRun{Txs: [][]byte{barrier[:len(barrier)-1], append(slices.Clone(barrier), 1), block.Enclose(nil, "key")}}
	for i := range byte(barriers) {
		run.Txs = append(run.Txs, block.NewBarrier(block.Tag{i}))
	}
	run.Txs = append(run.Txs, block.Enclose([]byte("a"), "key"))
	fresh := w.Receive(stranger("x"), run)
	kept := len(fresh.Txs) - 1
	if kept < 1 || kept > barriers/2 || !slices.Equal(seen, []string{"a"}) {
		t.Fatalf("%d barriers were passed on, and the application saw %q", kept, seen)
	}
	want := append(run.Txs[3:3+kept:3+kept], run.Txs[len(run.Txs)-1])
	if wantRun(t, "passed on", fresh, engine.TxRun{Txs: want}); w.nextBlock() != fmt.Sprintf("%s", want) {
		t.Errorf("a block takes %q", w.nextBlock())
	}
}

func TestReadersShareABarrierThatWasMadeAfterTheyCame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newFixture(t, 100).withEnvelopes()
		w.Connect(func(engine.TxRun, bool) {})
		go w.Run()
		served := make(chan struct{}, 100)
		for range cap(served) {
			go func() {
				must.Do(w.Barrier(t.Context()))
				served <- struct{}{}
			}()
			synctest.Wait()
		}
		for _, want := range []int{1, cap(served)} {
			waiting := w.mempool.Waiting()
			if len(waiting) != 1 {
				t.Fatalf("%d barriers wait", len(waiting))
			}
			w.Committed(w.chain.Next(nil, string(waiting[0].Tx)), nil)
			if synctest.Wait(); len(served) != want {
				t.Errorf("%d are served, want %d", len(served), want)
			}
		}
	})
}

func TestAMissingReceiptSaysWhy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newFixture(t, 100)
		want := func(tx string, state app.TxState, reason string) {
			t.Helper()
			_, err := w.Receipt(block.TxHash([]byte(tx)))
			if none, ok := errors.AsType[*app.NoReceiptError](err); !ok || none.State != state || !strings.Contains(fmt.Sprint(none.Reason), reason) {
				t.Errorf("%s: %v", tx, err)
			}
		}
		w.Add(t.Context(), actionsOf(runOf("", "a", "b", "c"))...)
		want("a", app.TxWaiting, "")
		want("never sent", app.TxUnknown, "")
		w.accepts = func(tx string) bool { return tx != "b" }
		must.Do(w.Recheck(w.check))
		want("b", app.TxDropped, new(app.RefusedError{Result: app.Result{Code: 1}}).Error())
		b := w.chain.Next(nil, "a")
		w.chain.Decide(b)
		w.Committed(b, nil)
		if r, err := w.Receipt(block.TxHash([]byte("a"))); err != nil || r.Height != 1 {
			t.Errorf("a block's: %+v, %v", r, err)
		}
		time.Sleep(w.cfg.TTL + time.Second)
		w.expire()
		want("c", app.TxDropped, ErrExpired.Error())
	})
}
