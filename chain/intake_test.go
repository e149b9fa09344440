package chain

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/internal/chaintest"
	"github.com/tombola-bft/tombola/internal/mempool"
)

// A doorman notes the first transaction of each series, and each Build. It refuses
// those that begin with "bad", and holds the turn during a query until released.
type doorman struct {
	Application
	calls   []string
	release chan struct{}
}

func (a *doorman) CheckTxs(_ context.Context, txs [][]byte, _ bool) ([]Result, error) {
	results := make([]Result, len(txs))
	for i, tx := range txs {
		if name := strings.TrimRight(string(tx), "0123456789"); string(tx) == name || string(tx) == name+"0" {
			a.calls = append(a.calls, string(tx))
		}
		if strings.HasPrefix(string(tx), "bad") {
			results[i].Code = 1
		}
	}
	return results, nil
}

func (a *doorman) Build(_ context.Context, draft *Block, _ int) ([][]byte, error) {
	a.calls = append(a.calls, "build")
	return draft.Txs, nil
}

func (a *doorman) Query(context.Context, Query) (Answer, error) {
	<-a.release
	return Answer{}, nil
}

func withDoorman(t *testing.T, mempoolTxs int) (*workshop, *doorman) {
	w := newWorkshop(t)
	app := &doorman{Application: w.cfg.App, release: make(chan struct{})}
	w.cfg.App, w.mempool = app, mempool.New[Receipt](mempoolTxs, 1<<20)
	return w, app
}

func series(name string, count int) (txs [][]byte) {
	for i := range count {
		txs = append(txs, fmt.Append(nil, name, i))
	}
	return txs
}

func TestOnlyWhatIsNewIsPassedOn(t *testing.T) {
	w, _ := withDoorman(t, 8)
	w.decide(w.block(nil, "old"))
	receive := func(peer string, txs ...string) string {
		var raw [][]byte
		for _, tx := range txs {
			raw = append(raw, []byte(tx))
		}
		return fmt.Sprintf("%s", w.ReceiveFrom(Source{Peer: peer}, raw))
	}
	if got := receive("x", "b", "", "old", "a", "b", strings.Repeat("x", 5000), "bad"); got != "[b a]" {
		t.Errorf("passed on %s", got)
	}
	if got := receive("x", "a", "c", "d", "e"); got != "[c d]" {
		t.Errorf("with room for two, passed on %s", got)
	}
	if got := receive("y", "bad1", "bad2"); got != "[]" || w.Status().Pending != 4 {
		t.Errorf("junk passed on %s and left %d waiting", got, w.Status().Pending)
	}
	// With the application busy for good, only the cheap checks can answer.
	w.ok(w.enter(t.Context()))
	defer w.turn.leave()
	if got := receive("x", "a", "f"); got != "[]" {
		t.Errorf("a duplicate and one too many passed on %s", got)
	}
}

func TestAClientGetsIntoTheNextBlockUnderAFlood(t *testing.T) {
	for _, flooder := range []Source{{Peer: "x"}, {Peer: "x", Trusted: true}} {
		w, _ := withDoorman(t, 4000)
		w.ReceiveFrom(flooder, series("flood", 5000))
		w.ok(w.Add(t.Context(), []byte("own"))[0])
		w.ReceiveFrom(Source{Peer: "a", Trusted: true}, [][]byte{[]byte("friend's")})
		w.ReceiveFrom(Source{Peer: "y"}, [][]byte{[]byte("stranger's")})
		w.ReceiveFrom(flooder, series("more", 5000))
		b := w.block(nil)
		w.ok(w.height().fill(b))
		if got := fmt.Sprintf("%s", b.Txs[len(b.Txs)-3:]); got != "[own friend's stranger's]" || len(b.Txs) < 500 {
			t.Errorf("under %+v the block of %d ends with %s", flooder, len(b.Txs), got)
		}
	}
}

func TestConsensusThenClientsThenTrustedPeersGetTheApplication(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, app := withDoorman(t, 50_000)
		var callers sync.WaitGroup
		for _, call := range []func(){
			func() { _, _ = w.Query(t.Context(), Query{}) },
			func() { w.ReceiveFrom(Source{Peer: "x"}, series("stranger", intakeBatch)) },
			func() { w.ReceiveFrom(Source{Peer: "a", Trusted: true}, series("a", intakeBatch)) },
			func() { w.ReceiveFrom(Source{Peer: "a", Trusted: true}, series("again", intakeBatch)) },
			func() { w.ReceiveFrom(Source{Peer: "b", Trusted: true}, series("b", intakeBatch)) },
			func() { w.Add(t.Context(), []byte("own")) },
			func() { _, _ = w.height().Build(t.Context()) },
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

func TestNoClassWaitsForEver(t *testing.T) {
	var in intake
	of := func(class mempool.Class) []candidate {
		return []candidate{{Offer: mempool.Offer{Source: mempool.Source{Class: class}}}}
	}
	last := in.join(of(mempool.Stranger))
	for range intakePatience + 1 {
		if in.join(of(mempool.Own)); in.take().finished[0] == last {
			return
		}
	}
	t.Error("the stranger still waits")
}

// An outbox is a network that keeps what is sent.
type outbox struct {
	*chaintest.Port
	mu   sync.Mutex
	sent []string
}

func (o *outbox) SendTransactions(txs [][]byte)  { o.note("vouched %s", txs) }
func (o *outbox) RelayTransactions(txs [][]byte) { o.note("relayed %s", txs) }

func (o *outbox) note(format string, txs [][]byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.sent = append(o.sent, fmt.Sprintf(format, txs))
}

func TestAResendGetsPastANodeThatHasItAlready(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _ := withDoorman(t, 100)
		network := &outbox{}
		go w.tendMempool(network)
		friend, stranger := Source{Peer: "a", Trusted: true}, Source{Peer: "x"}
		w.ReceiveFrom(friend, series("a", 2))
		w.ReceiveFrom(stranger, series("x", 2))
		w.ReceiveFrom(friend, series("a", 2)) // an echo, and no resend
		time.Sleep(3 * time.Second)
		w.decide(w.block(nil))
		for range 50 {
			if len(w.ReceiveFrom(friend, series("a", 1)))+len(w.ReceiveFrom(stranger, series("x", 1))) > 0 {
				t.Fatal("a duplicate counts as new")
			}
			time.Sleep(time.Second)
		}
		network.mu.Lock()
		defer network.mu.Unlock()
		if want := []string{"vouched [a0]", "relayed [x0]"}; !slices.Equal(network.sent, want) {
			t.Errorf("after one block it sent %v, want %v", network.sent, want)
		}
	})
}
