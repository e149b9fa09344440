package abci_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	"github.com/cometbft/cometbft/abci/server"
	"github.com/cometbft/cometbft/abci/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
)

// socketPath is short, as a socket's must be.
func socketPath(t *testing.T) string {
	dir := must.Get(os.MkdirTemp("", "abci"))
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

// serve runs CometBFT's own socket server.
func serve(t *testing.T, path string, app types.Application) (stop func()) {
	s := server.NewSocketServer("unix://"+path, app)
	if err := s.Start(); err != nil {
		t.Fatal(err)
	}
	stop = sync.OnceFunc(func() { _ = s.Stop() })
	t.Cleanup(stop)
	return stop
}

func dial(t *testing.T, path string) *abci.App {
	app := must.Get(abci.Dial("unix://"+path, nil))
	t.Cleanup(func() { _ = app.Close() })
	return app
}

func TestTheApplicationRestartsUnderARunningNode(t *testing.T) {
	path := socketPath(t)
	stopApp := serve(t, path, kvstore.NewInMemoryApplication())
	d, stop := run(t, chaintest.NewHub(0), 0, chain.Config{Genesis: newGenesis(1), App: dial(t, path)})
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()

	// More than the socket and the server's queue hold at once.
	txs := make([][]byte, 5000)
	for i := range txs {
		txs[i] = fmt.Appendf(nil, "key%d=%0200d", i, i)
	}
	if err := errors.Join(d.Add(ctx, txs...)...); err != nil {
		t.Fatal(err)
	}
	before := must.Get(d.Submit(ctx, []byte("a=b"))).Height

	stopApp()
	if _, err := d.Query(ctx, chain.Query{Data: []byte("a")}); !errors.Is(err, chain.ErrInterrupted) || d.Status().Voting {
		t.Errorf("with no application a query gives %v, and the status is %q", err, d.Status().Reason)
	}
	serve(t, path, kvstore.NewInMemoryApplication())
	if err := d.WaitFor(ctx, max(before, d.Status().Height)+3); err != nil {
		t.Fatal(err)
	}
	for key, want := range map[string]string{"a": "b", "key4999": fmt.Sprintf("%0200d", 4999)} {
		if got := must.Get(d.Query(ctx, chain.Query{Data: []byte(key)})); string(got.Value) != want {
			t.Errorf("after the replay %s is %+v", key, got)
		}
	}
	if err := stop(); err != nil {
		t.Error(err)
	}
}

type failing struct {
	types.BaseApplication
	hang chan struct{}
}

// Query fails at length. CometBFT's server hangs up on an exception without a flush, so only one
// that overflows its write buffer is sure to be sent.
func (failing) Query(context.Context, *types.RequestQuery) (*types.ResponseQuery, error) {
	return nil, errors.New("no\nsuch luck" + strings.Repeat("!", 8192))
}

func (f failing) Commit(context.Context, *types.RequestCommit) (*types.ResponseCommit, error) {
	f.hang <- struct{}{}
	<-f.hang
	return &types.ResponseCommit{}, nil
}

func TestAnExceptionAndAHang(t *testing.T) {
	path, hang := socketPath(t), make(chan struct{})
	serve(t, path, failing{hang: hang})
	defer close(hang)
	app := dial(t, path)
	must.Get(app.Start(t.Context(), newGenesis(1)))
	_, err := app.Query(t.Context(), chain.Query{})
	if wantError(t, err, `ABCI Query: the application failed: "no\nsuch luck!!`); errors.Is(err, chain.ErrInterrupted) {
		t.Error("an exception passed for a restart")
	}
	must.Get(app.CheckTxs(t.Context(), [][]byte{{1}}, false)) // still in step

	abci.SetGrace(app, time.Millisecond)
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		<-hang
		cancel()
	}()
	if err := app.Commit(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled call gives %v", err)
	}
}

func TestNothingOrSomethingElseListens(t *testing.T) {
	path := socketPath(t)
	app := dial(t, path)
	abci.SetPatience(app, 50*time.Millisecond)
	_, err := app.Start(t.Context(), newGenesis(1))
	if wantError(t, err, "no ABCI application answered at unix://"+path); errors.Is(err, chain.ErrInterrupted) {
		t.Error("the chain would wait again")
	}

	listener := must.Get(net.Listen("unix", path))
	defer func() { _ = listener.Close() }()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = conn.Write(bytes.Repeat([]byte("HTTP/1.1 400 Bad Request\r\n"), 4))
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.Close()
		}
	}()
	_, err = dial(t, path).Start(t.Context(), newGenesis(1))
	wantError(t, err, "does not answer as an ABCI socket server")
}

func TestAddresses(t *testing.T) {
	for _, good := range []string{"tcp://127.0.0.1:26658", " localhost:1\r\n", "TCP://[::1]:65535", "unix://app.sock"} {
		if _, err := abci.Dial(good, nil); err != nil {
			t.Errorf("%q: %v", good, err)
		}
	}
	for _, bad := range []string{"", "26658", "tcp://localhost", "tcp://localhost:0", "localhost:65536", "http://localhost:1", "unix://"} {
		_, err := abci.Dial(bad, nil)
		wantError(t, err, "is not an ABCI address")
	}
	_, err := abci.Dial("grpc://localhost:1", nil)
	wantError(t, err, "gRPC is not supported")
}

func FuzzReplies(f *testing.F) {
	var seed bytes.Buffer
	_ = types.WriteMessage(types.ToResponseCheckTx(&types.ResponseCheckTx{Code: 1, Log: "no"}), &seed)
	_ = types.WriteMessage(types.ToResponseFlush(), &seed)
	f.Add(seed.Bytes())
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 0x7f})
	f.Fuzz(func(t *testing.T, data []byte) {
		replies, err := abci.ReadReplies(bufio.NewReader(bytes.NewReader(data)), 1)
		if (err == nil) != (len(replies) == 1 && replies[0] != nil) {
			t.Fatalf("got %v and %v", replies, err)
		}
	})
}

// A touchy application fails for the bytes "bad", and has a mempool that takes only what is new.
type touchy struct {
	types.BaseApplication
	mempool [][]byte
	// idle keeps it from proposing anything.
	idle bool
}

func (a *touchy) CheckTx(_ context.Context, q *types.RequestCheckTx) (*types.ResponseCheckTx, error) {
	if string(q.Tx) == "bad" {
		return nil, errors.New("no")
	}
	if q.Type == types.CheckTxType_New {
		a.mempool = append(a.mempool, q.Tx)
	}
	return &types.ResponseCheckTx{GasWanted: 7, Codespace: "bank", Log: "fine"}, nil
}

func (*touchy) Query(context.Context, *types.RequestQuery) (*types.ResponseQuery, error) {
	return nil, errors.New("no")
}

func (a *touchy) PrepareProposal(context.Context, *types.RequestPrepareProposal) (*types.ResponsePrepareProposal, error) {
	if a.idle {
		return &types.ResponsePrepareProposal{}, nil
	}
	return &types.ResponsePrepareProposal{Txs: a.mempool}, nil
}

func TestAFailureOfOneCheckOrQueryIsItsAlone(t *testing.T) {
	path := socketPath(t)
	serve(t, path, new(touchy))
	for name, app := range map[string]*abci.App{"socket": dial(t, path), "local": abci.Local(new(touchy))} {
		must.Get(app.Start(t.Context(), newGenesis(1)))
		results := must.Get(app.CheckTxs(t.Context(), [][]byte{[]byte("a"), []byte("bad"), []byte("b")}, false))
		if results[0].Code != 0 || results[1].Code == 0 || results[2].Code != 0 {
			t.Errorf("%s: the results are %+v", name, results)
		}
		gone, cancel := context.WithCancel(t.Context())
		cancel()
		for _, ctx := range []context.Context{t.Context(), gone, t.Context()} {
			if _, err := app.Query(ctx, chain.Query{}); err == nil || errors.Is(err, chain.ErrInterrupted) {
				t.Errorf("%s: a query gives %v", name, err)
			}
		}
		must.Get(app.CheckTxs(t.Context(), [][]byte{[]byte("c"), []byte("bad"), []byte("d")}, false))
		must.Do(app.Commit(t.Context()))
	}
	// After the first failure it is asked about each only once.
	app := dial(t, path)
	must.Get(app.Start(t.Context(), newGenesis(1)))
	if seen := bytes.Join(must.Get(app.Build(t.Context(), &chain.Block{}, 100)), nil); bytes.Count(seen, []byte("c")) != 1 || bytes.Count(seen, []byte("d")) != 1 {
		t.Errorf("it has accepted %s", seen)
	}
}

func TestAWaitingTransactionIsNewToARestartedApplication(t *testing.T) {
	path := socketPath(t)
	stopApp := serve(t, path, &touchy{idle: true})
	d, _ := run(t, chaintest.NewHub(0), 0, chain.Config{Genesis: newGenesis(1), App: dial(t, path)})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	action := chain.Action{Tx: []byte("a")}
	first, second := must.Get(d.Offer(ctx, action)), must.Get(d.Offer(ctx, action))
	if r := abci.CheckResult(first.Result); first.Known || !second.Known || r.GasWanted != 7 || r.Codespace != "bank" || r.Log != "fine" {
		t.Errorf("it is taken as %+v, and then as %+v", first, second)
	}
	stopApp()
	serve(t, path, new(touchy))
	must.Get(d.AwaitReceipt(ctx, chain.TxHash(action.Tx)))
}

// accept serves each connection on a goroutine of its own, where CometBFT's server takes one call at a time.
func accept(listener net.Listener, serve func(net.Conn)) {
	for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
		go serve(conn)
	}
}

// answer replies to the calls that any application must. It gives the others to reply, and hangs up
// if that returns nil.
func answer(conn net.Conn, reply func(*types.Request) *types.Response) {
	defer func() { _ = conn.Close() }()
	for q := new(types.Request); types.ReadMessage(conn, q) == nil; {
		r := types.ToResponseFlush()
		if q.GetEcho() != nil {
			r = types.ToResponseEcho("")
		} else if q.GetFlush() == nil {
			r = reply(q)
		}
		if r == nil {
			return
		}
		_ = types.WriteMessage(r, conn)
	}
}

// A server that stops closes its listener, and then its connections one by one. A proxy before it
// goes on accepting.
func TestAnApplicationThatIsStoppingRefusesNoTransaction(t *testing.T) {
	for _, proxied := range []bool{false, true} {
		path := socketPath(t)
		listener := must.Get(net.Listen("unix", path))
		t.Cleanup(func() { _ = listener.Close() })
		var stopping atomic.Bool
		go accept(listener, func(conn net.Conn) {
			if stopping.Load() {
				_ = conn.Close()
			}
			answer(conn, func(q *types.Request) *types.Response {
				if q.GetInfo() != nil {
					return types.ToResponseInfo(&types.ResponseInfo{LastBlockHeight: 1})
				}
				if stopping.Store(true); !proxied {
					_ = listener.Close()
				}
				return nil
			})
		})
		app := dial(t, path)
		must.Get(app.Start(t.Context(), newGenesis(1)))
		if results, err := app.CheckTxs(t.Context(), [][]byte{{1}}, false); !errors.Is(err, chain.ErrInterrupted) {
			t.Errorf("behind a proxy: %t; it gives %+v, %v", proxied, results, err)
		}
	}
}

func TestEachKindOfCallHasItsConnection(t *testing.T) {
	path := socketPath(t)
	listener := must.Get(net.Listen("unix", path))
	defer func() { _ = listener.Close() }()
	asked, kinds := make(chan struct{}), make(chan map[string]bool, 3)
	go accept(listener, func(conn net.Conn) {
		seen := map[string]bool{}
		answer(conn, func(q *types.Request) (reply *types.Response) {
			switch q.Value.(type) {
			case *types.Request_Info:
				reply, seen["query"] = types.ToResponseInfo(&types.ResponseInfo{LastBlockHeight: 1}), true
			case *types.Request_CheckTx:
				reply, seen["mempool"] = types.ToResponseCheckTx(&types.ResponseCheckTx{}), true
			case *types.Request_Commit:
				reply, seen["consensus"] = types.ToResponseCommit(&types.ResponseCommit{}), true
			case *types.Request_Query:
				seen["query"] = true
				close(asked)
				_, _ = io.Copy(io.Discard, conn) // it never answers
			}
			return reply
		})
		kinds <- seen
	})
	app := dial(t, path)
	if state := must.Get(app.Start(t.Context(), newGenesis(1))); state.ConcurrentQueries == 0 || !state.ConcurrentChecks {
		t.Errorf("it asks for %+v", state)
	}
	go func() { _, _ = app.Query(t.Context(), chain.Query{}) }()
	<-asked
	must.Get(app.CheckTxs(t.Context(), [][]byte{{1}}, false))
	must.Do(errors.Join(app.Commit(t.Context()), app.Close()))
	for range 3 {
		if seen := <-kinds; len(seen) != 1 {
			t.Errorf("one connection carried %v", seen)
		}
	}
}
