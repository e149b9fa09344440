package chain

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/internal/mempool"
)

// checkTime is about what a signature costs an application.
const checkTime = time.Millisecond

// A slowApp takes checkTime over a query, and over each transaction but a "cheap" one.
type slowApp struct{ Application }

func (slowApp) CheckTxs(_ context.Context, txs [][]byte, _ bool) ([]Result, error) {
	for _, tx := range txs {
		if !strings.HasPrefix(string(tx), "cheap") {
			time.Sleep(checkTime)
		}
	}
	return make([]Result, len(txs)), nil
}

func (slowApp) Query(context.Context, Query) (Answer, error) {
	time.Sleep(checkTime)
	return Answer{}, nil
}

func withSlowApp(t *testing.T) *workshop {
	w := newWorkshop(t)
	w.cfg.App, w.mempool = slowApp{w.cfg.App}, mempool.New[Receipt](50_000, 1<<20)
	return w
}

func TestAFloodKeepsConsensusWaitingForOneSmallBatch(t *testing.T) {
	for name, c := range map[string]struct {
		callers int
		flood   func(w *workshop, name string)
	}{
		"strangers": {4, func(w *workshop, name string) {
			w.ReceiveFrom(Source{Peer: name}, series("cheap"+name, intakeBatch))
			w.ReceiveFrom(Source{Peer: name}, series(name, intakeBatch))
		}},
		"friends": {4, func(w *workshop, name string) {
			w.ReceiveFrom(Source{Peer: name, Trusted: true}, series(name, intakeBatch))
		}},
		"clients": {4, func(w *workshop, name string) { w.Add(w.life, series(name, intakeBatch)...) }},
		"queries": {500, func(w *workshop, _ string) { _, _ = w.Query(w.life, Query{}) }},
	} {
		synctest.Test(t, func(t *testing.T) {
			w := withSlowApp(t)
			var flood, consensus sync.WaitGroup
			for i := range c.callers {
				flood.Go(func() { c.flood(w, fmt.Sprint(i, "-")) })
			}
			var longest time.Duration
			var over atomic.Bool
			// Two callers, so that consensus always waits and the flood uses up its deferrals.
			for range 2 {
				consensus.Go(func() {
					for !over.Load() {
						began := time.Now()
						w.ok(w.enter(t.Context()))
						longest = max(longest, time.Since(began))
						time.Sleep(checkTime)
						w.turn.leave()
					}
				})
			}
			flood.Wait()
			over.Store(true)
			consensus.Wait()
			if longest > (smallBatch+1)*checkTime {
				t.Errorf("%s kept consensus waiting for %s", name, longest)
			}
			if txs, _ := w.mempool.Size(); name != "queries" && txs < c.callers*intakeBatch {
				t.Errorf("only %d transactions of %s got in", txs, name)
			}
		})
	}
}

func TestAQuickApplicationGetsWholeBatches(t *testing.T) {
	var in intake
	in.pace(mempool.Own, 1, time.Microsecond)
	in.join(make([]candidate, intakeBatch+1))
	if first, rest := in.take(), in.take(); len(first.open) != intakeBatch || first.finished != nil || len(rest.open) != 1 || len(rest.finished) != 1 {
		t.Errorf("batches of %d and %d", len(first.open), len(rest.open))
	}
}

func TestStrangersCannotStretchTheRecheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := withSlowApp(t)
		w.recheck = true
		const own = 200
		w.Add(t.Context(), series("early", own/2)...)
		w.ReceiveFrom(Source{Peer: "x"}, series("x", 5000))
		w.Add(t.Context(), series("late", own/2)...)
		began := time.Now()
		w.decide(w.block(nil))
		allowed := max(w.genesis.Chain.BlockInterval/2, leastRecheck)
		if took := time.Since(began); took > allowed+(own+smallBatch)*checkTime {
			t.Errorf("a block took %s", took)
		}
		var kept [mempool.Classes]int
		for _, o := range w.mempool.Waiting() {
			kept[o.Source.Class]++
		}
		// Each that stays must have been checked.
		if kept[mempool.Own] != own || kept[mempool.Stranger] < int(allowed/checkTime) || time.Duration(own+kept[mempool.Stranger])*checkTime != time.Since(began) {
			t.Errorf("after %s it kept %v", time.Since(began), kept)
		}
	})
}
