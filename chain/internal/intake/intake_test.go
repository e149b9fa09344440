package intake

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/chain/internal/lifecycle"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/must"
)

// checkTime is about what a signature costs an application.
const checkTime = time.Millisecond

// A fixture is an intake over a chain that is made by hand. Its application refuses the
// transactions that begin with "bad".
type fixture struct {
	*Intake
	chain   *ledgertest.Chain
	mempool *mempool.Pool
	// locked has a value while the application is locked.
	locked chan struct{}
	perTx  time.Duration
	// accepts, if set, is asked about each transaction too.
	accepts func(tx string) bool
}

func newFixture(t *testing.T, mempoolTxs int) *fixture {
	w := &fixture{chain: ledgertest.New(t), mempool: mempool.New(mempoolTxs, 1<<20), locked: make(chan struct{}, 1)}
	life := lifecycle.New(func(err error) { t.Error(err) })
	t.Cleanup(func() { life.Stop(lifecycle.ErrStopped) })
	w.Intake = New(Config{Rules: w.chain.Rules, Mempool: w.mempool, TTL: time.Hour, Executor: w, Ledger: w.chain, Life: life})
	return w
}

func (w *fixture) BetweenBlocks(f func()) error {
	w.locked <- struct{}{}
	f()
	<-w.locked
	return nil
}

func (w *fixture) Admit(_ context.Context, admit func(execution.CheckTxs) error) (err error) {
	_ = w.BetweenBlocks(func() { err = admit(w.check) })
	return err
}

func (w *fixture) check(txs [][]byte, _ bool) ([]app.Result, error) {
	time.Sleep(time.Duration(len(txs)) * w.perTx)
	results := make([]app.Result, len(txs))
	for i, tx := range txs {
		if strings.HasPrefix(string(tx), "bad") || w.accepts != nil && !w.accepts(string(tx)) {
			results[i].Code = 1
		}
	}
	return results, nil
}

func stranger(peer string) mempool.Source { return mempool.Source{Class: mempool.Stranger, Peer: peer} }
func trusted(peer string) mempool.Source  { return mempool.Source{Class: mempool.Trusted, Peer: peer} }

func series(name string, count int) (run engine.TxRun) {
	for i := range count {
		run.Txs = append(run.Txs, fmt.Append(nil, name, i))
	}
	return run
}

// runOf follows the transaction after, unless that is empty.
func runOf(after string, txs ...string) (run engine.TxRun) {
	if after != "" {
		run.After = block.TxHash([]byte(after))
	}
	for _, tx := range txs {
		run.Txs = append(run.Txs, []byte(tx))
	}
	return run
}

func actionsOf(run engine.TxRun) (actions []app.Action) {
	for _, tx := range run.Txs {
		actions = append(actions, app.Action{Tx: tx})
	}
	return actions
}

func TestOnlyWhatIsNewIsPassedOn(t *testing.T) {
	w := newFixture(t, 8)
	w.chain.Decide(w.chain.Next(nil, "old"))
	receive := func(peer string, txs ...string) string {
		var raw [][]byte
		for _, tx := range txs {
			raw = append(raw, []byte(tx))
		}
		return fmt.Sprintf("%s", w.Receive(stranger(peer), engine.TxRun{Txs: raw}).Txs)
	}
	if got := receive("x", "b", "", "old", "a", "b", strings.Repeat("x", 5000), "bad"); got != "[b a]" {
		t.Errorf("passed on %s", got)
	}
	if got := receive("x", "a", "c", "d", "e"); got != "[c d]" {
		t.Errorf("with room for two, passed on %s", got)
	}
	if got := receive("y", "bad1", "bad2"); got != "[]" || len(w.mempool.Waiting()) != 4 {
		t.Errorf("junk passed on %s and left %d waiting", got, len(w.mempool.Waiting()))
	}
	// With the application busy for good, only the cheap checks can answer.
	w.locked <- struct{}{}
	if got := receive("x", "a", "f"); got != "[]" {
		t.Errorf("a duplicate and one too many passed on %s", got)
	}
}

func TestAClientGetsIntoTheNextBlockUnderAFlood(t *testing.T) {
	for _, flooder := range []mempool.Source{stranger("x"), trusted("x")} {
		w := newFixture(t, 4000)
		w.Receive(flooder, series("flood", 5000))
		must.Do(w.Add(t.Context(), app.Action{Tx: []byte("own")})[0])
		w.Receive(trusted("a"), runOf("", "friend's"))
		w.Receive(stranger("y"), runOf("", "stranger's"))
		w.Receive(flooder, series("more", 5000))
		txs, _ := w.mempool.Oldest(block.MaxTxs, 8000, block.TxCost)
		if got := fmt.Sprintf("%s", txs[len(txs)-3:]); got != "[own friend's stranger's]" || len(txs) < 500 {
			t.Errorf("under %+v the block of %d ends with %s", flooder, len(txs), got)
		}
	}
}

func TestNoClassWaitsForEver(t *testing.T) {
	var in queue
	of := func(class mempool.Class) []candidate {
		return []candidate{{Offer: mempool.Offer{Source: mempool.Source{Class: class}}}}
	}
	last := in.join(of(mempool.Stranger))
	for range maxPassedOver + 1 {
		if in.join(of(mempool.Local)); in.take().finished[0] == last {
			return
		}
	}
	t.Error("the stranger still waits")
}

func TestAResendGetsPastANodeThatHasItAlready(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newFixture(t, 100)
		sent := make(chan string, 200)
		w.Connect(func(run engine.TxRun, trusted bool) {
			sent <- fmt.Sprintf("%s %s", map[bool]string{true: "vouched", false: "relayed"}[trusted], run.Txs)
		})
		go w.Run()
		friend, other := trusted("a"), stranger("x")
		w.Receive(friend, series("a", 2))
		w.Receive(other, series("x", 2))
		w.Receive(friend, series("a", 2)) // an echo, and no resend
		time.Sleep(3 * time.Second)
		w.chain.Decide(w.chain.Next(nil))
		for range 50 {
			if len(w.Receive(friend, series("a", 1)).Txs)+len(w.Receive(other, series("x", 1)).Txs) > 0 {
				t.Fatal("a duplicate counts as new")
			}
			time.Sleep(time.Second)
		}
		var got []string
		for len(sent) > 0 {
			got = append(got, <-sent)
		}
		if want := []string{"vouched [a0]", "relayed [x0]"}; !slices.Equal(got, want) {
			t.Errorf("after one block it sent %v, want %v", got, want)
		}
	})
}

func TestAQuickApplicationGetsWholeBatches(t *testing.T) {
	var in queue
	in.resize(mempool.Local, 1, time.Microsecond)
	in.join(make([]candidate, maxBatch+1))
	if first, rest := in.take(), in.take(); len(first.open) != maxBatch || first.finished != nil || len(rest.open) != 1 || len(rest.finished) != 1 {
		t.Errorf("batches of %d and %d", len(first.open), len(rest.open))
	}
}

func TestStrangersCannotStretchTheRecheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newFixture(t, 50_000)
		w.perTx = checkTime
		const own = 200
		w.Add(t.Context(), actionsOf(series("early", own/2))...)
		w.Receive(stranger("x"), series("x", 5000))
		w.Add(t.Context(), actionsOf(series("late", own/2))...)
		began := time.Now()
		must.Do(w.Recheck(w.check))
		allowed := max(w.chain.Rules.Genesis.Chain.BlockInterval/2, leastRecheck)
		if took := time.Since(began); took > allowed+(own+smallBatch)*checkTime {
			t.Errorf("a block took %s", took)
		}
		var kept [mempool.Classes]int
		for _, o := range w.mempool.Waiting() {
			kept[o.Source.Class]++
		}
		// Each that stays must have been checked.
		if kept[mempool.Local] != own || kept[mempool.Stranger] < int(allowed/checkTime) || time.Duration(own+kept[mempool.Stranger])*checkTime != time.Since(began) {
			t.Errorf("after %s it kept %v", time.Since(began), kept)
		}
	})
}

func TestNothingIsTakenJustAfterALongFreeze(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newFixture(t, 10)
		w.cfg.Rules.Genesis.Chain.RepeatTime = 20 * time.Minute
		taken := func(name string) (count int) {
			if w.Add(t.Context(), app.Action{Tx: []byte(name)})[0] == nil {
				count++
			}
			return count + len(w.Receive(trusted("a"), series(name, 1)).Txs)
		}
		w.freeze.awake.Store(time.Now().UnixNano())
		time.Sleep(9 * time.Minute)
		before := taken("before")
		time.Sleep(2 * time.Minute)
		frozen := taken("frozen")
		w.freeze.awake.Store(time.Now().UnixNano())
		thawing := taken("thawing")
		time.Sleep(thawTime)
		if got := []int{before, frozen, thawing, taken("after")}; !slices.Equal(got, []int{2, 0, 0, 2}) {
			t.Errorf("it took %v", got)
		}
	})
}
