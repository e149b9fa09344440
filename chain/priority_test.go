package chain

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/must"
)

// These tests are of the intake and the executor together.

// batch is as many transactions as the intake takes at once, and smallBatch as it starts with.
const batch, smallBatch = 1024, 32

func newDriver(t *testing.T, application Application) *Driver {
	d := must.Get(New(t.Context(), Config{Genesis: ledgertest.New(t).Rules.Genesis, App: application}))
	t.Cleanup(func() { must.Do(d.Close()) })
	return d
}

type inert struct{ Base }

func (inert) Apply(context.Context, *Block) (Outcome, error) { return Outcome{}, nil }

// checkTime is about what a signature costs an application.
const checkTime = time.Millisecond

// A slowApp takes checkTime over a query, and over each transaction but a "cheap" one.
type slowApp struct{ inert }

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

func TestAFloodKeepsConsensusWaitingForOneSmallBatch(t *testing.T) {
	for name, c := range map[string]struct {
		callers int
		flood   func(d *Driver, name string)
	}{
		"strangers": {4, func(d *Driver, name string) {
			d.ReceiveFrom(Source{Peer: name}, run("cheap"+name, batch))
			d.ReceiveFrom(Source{Peer: name}, run(name, batch))
		}},
		"friends": {4, func(d *Driver, name string) {
			d.ReceiveFrom(Source{Peer: name, Trusted: true}, run(name, batch))
		}},
		"clients": {4, func(d *Driver, name string) { d.Add(context.Background(), series(name, batch)...) }},
		"queries": {500, func(d *Driver, _ string) { _, _ = d.Query(context.Background(), Query{}) }},
	} {
		synctest.Test(t, func(t *testing.T) {
			d := newDriver(t, slowApp{})
			var flood, consensus sync.WaitGroup
			for i := range c.callers {
				flood.Go(func() { c.flood(d, fmt.Sprint(i, "-")) })
			}
			var longest time.Duration
			var over atomic.Bool
			// Two callers, so that consensus always waits and the flood uses up its deferrals.
			for range 2 {
				consensus.Go(func() {
					for !over.Load() {
						began := time.Now()
						must.Do(d.executor.OnTip(t.Context(), d.ledger.Tip(), func(execution.State) error {
							longest = max(longest, time.Since(began))
							time.Sleep(checkTime)
							return nil
						}))
					}
				})
			}
			flood.Wait()
			over.Store(true)
			consensus.Wait()
			if longest > (smallBatch+1)*checkTime {
				t.Errorf("%s kept consensus waiting for %s", name, longest)
			}
			if txs, _ := d.mempool.Size(); name != "queries" && txs < c.callers*batch {
				t.Errorf("only %d transactions of %s got in", txs, name)
			}
		})
	}
}

func series(name string, count int) (txs [][]byte) {
	for i := range count {
		txs = append(txs, fmt.Append(nil, name, i))
	}
	return txs
}

func run(name string, count int) engine.TxRun { return engine.TxRun{Txs: series(name, count)} }

func TestConsensusThenClientsThenTrustedPeersGetTheApplication(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		app := &recorder{release: make(chan struct{})}
		d := newDriver(t, app)
		var callers sync.WaitGroup
		for _, call := range []func(){
			func() { _, _ = d.Query(t.Context(), Query{}) },
			func() { d.ReceiveFrom(Source{Peer: "x"}, run("stranger", batch)) },
			func() { d.ReceiveFrom(Source{Peer: "a", Trusted: true}, run("a", batch)) },
			func() { d.ReceiveFrom(Source{Peer: "a", Trusted: true}, run("again", batch)) },
			func() { d.ReceiveFrom(Source{Peer: "b", Trusted: true}, run("b", batch)) },
			func() { d.Add(t.Context(), []byte("own")) },
			func() {
				_ = d.executor.OnTip(t.Context(), d.ledger.Tip(), func(state execution.State) error {
					_, err := state.Build(&Block{}, 0)
					return err
				})
			},
		} {
			callers.Go(call)
			synctest.Wait()
		}
		close(app.release)
		callers.Wait()
		if want := []string{"build", "own", "a0", "b0", "again0", "stranger0"}; !slices.Equal(app.calls, want) {
			t.Errorf("got %v, want %v", app.calls, want)
		}
	})
}

// A recorder notes the first transaction of each series, and each Build. A query
// lasts until it is released.
type recorder struct {
	inert
	calls   []string
	release chan struct{}
}

func (a *recorder) CheckTxs(_ context.Context, txs [][]byte, _ bool) ([]Result, error) {
	results := make([]Result, len(txs))
	for _, tx := range txs {
		if name := strings.TrimRight(string(tx), "0123456789"); string(tx) == name || string(tx) == name+"0" {
			a.calls = append(a.calls, string(tx))
		}
	}
	return results, nil
}

func (a *recorder) Build(_ context.Context, draft *Block, _ int) ([][]byte, error) {
	a.calls = append(a.calls, "build")
	return draft.Txs, nil
}

func (a *recorder) Query(context.Context, Query) (Answer, error) {
	<-a.release
	return Answer{}, nil
}
