package cometrpc

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

const patience = time.Minute

// A counter is a Go application. It fails "fail N" the first N times, makes N transactions of
// "many N", and answers a query with as many bytes as its path says.
type counter struct {
	chain.Base
	mu      sync.Mutex
	applied map[string]int
}

func (c *counter) times(tx string) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.applied[tx]
}

func numberIn(tx []byte, verb string) int {
	n, _ := strconv.Atoi(strings.TrimPrefix(string(tx), verb+" "))
	return n
}

func (*counter) Build(_ context.Context, draft *chain.Block, _ int) (txs [][]byte, _ error) {
	for _, tx := range draft.Txs {
		txs = append(txs, tx)
		for i := range numberIn(tx, "many") {
			txs = append(txs, []byte("made "+strconv.Itoa(i)))
		}
	}
	return txs, nil
}

func (c *counter) Apply(_ context.Context, b *chain.Block) (o chain.Outcome, _ error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, tx := range b.Txs {
		c.applied[string(tx)]++
		result := chain.Result{Events: []chain.Event{chain.NewEvent("tx", "hash", "FORGED"), chain.NewEvent("tm", "event", "NewBlock"), chain.NewEvent("app", "size", strconv.Itoa(len(tx)))}}
		if c.applied[string(tx)] <= numberIn(tx, "fail") {
			result.Code = 3
		}
		o.Results = append(o.Results, result)
	}
	return o, nil
}

func (*counter) RetainFrom() consensus.Instance { return 1 << 60 }

func (*counter) Query(_ context.Context, q chain.Query) (chain.Answer, error) {
	size, _ := strconv.Atoi(q.Path)
	return chain.Answer{Value: make([]byte, size), Proof: q.Data}, nil
}

// A fixture is a server on a lone validator, whose chain rests while nothing is sent.
type fixture struct {
	*server
	t   *testing.T
	ctx context.Context
	app *counter
	rpc *Service
}

func newFixture(t *testing.T, changes ...func(*genesis.Options, *node.Config)) fixture {
	t.Helper()
	app := &counter{applied: map[string]int{}}
	cfg := node.Config{Key: keys.Generate(), DataDir: t.TempDir(), UnsafeNoSync: true, App: app}
	o := genesis.Options{Chain: genesis.Chain{MaxTxSize: 100_000, BlockInterval: time.Millisecond, EmptyBlockInterval: time.Hour}}
	for _, change := range changes {
		change(&o, &cfg)
	}
	o.Validators = append(o.Validators, genesis.ValidatorsOf(o.Lottery, cfg.Key)...)
	cfg.Genesis = must.Get(genesis.New(o))
	return serve(t, cfg, app)
}

func serve(t *testing.T, cfg node.Config, app *counter) fixture {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	n := must.Get(node.Start(ctx, cfg))
	t.Cleanup(func() { _ = n.Close() })
	rpc := must.Get(Open(n, Config{IndexDir: t.TempDir(), App: cfg.App}))
	t.Cleanup(func() { must.Do(rpc.Close()) })
	return fixture{newServer(rpc.client, &net.TCPAddr{IP: net.IPv6loopback}, Access{}), t, ctx, app, rpc}
}

// request takes a line such as "GET /status", and pairs of a header's name and value.
func request(line, body string, headers ...string) *http.Request {
	method, target, _ := strings.Cut(line, " ")
	r := httptest.NewRequest(method, "http://localhost:26657"+target, strings.NewReader(body))
	for i := 0; i < len(headers); i += 2 {
		if r.Header.Set(headers[i], headers[i+1]); headers[i] == "Host" {
			r.Host = headers[i+1]
		}
	}
	return r
}

// send checks the status and parts of the body.
func (f fixture) send(r *http.Request, status int, parts ...string) *httptest.ResponseRecorder {
	f.t.Helper()
	w := httptest.NewRecorder()
	if f.ServeHTTP(w, r); w.Code != status {
		f.t.Errorf("%s %s: status %d, want %d: %.300s", r.Method, r.URL, w.Code, status, w.Body)
	}
	for _, part := range parts {
		if !strings.Contains(w.Body.String(), part) {
			f.t.Errorf("%s %s: %.300q lacks %q", r.Method, r.URL, w.Body, part)
		}
	}
	return w
}

// listen serves on a real socket until stop is called.
func (f fixture) listen() (address string, stop func()) {
	ctx, cancel := context.WithCancel(f.t.Context())
	listener, ended := must.Get(net.Listen("tcp", "127.0.0.1:0")), make(chan error)
	go func() { ended <- f.serve(ctx, listener) }()
	stop = sync.OnceFunc(func() {
		cancel()
		must.Do(<-ended)
	})
	f.t.Cleanup(stop)
	return listener.Addr().String(), stop
}

type testSocket struct {
	*websocket.Conn
	t *testing.T
}

// dial returns the status of a refusal.
func (f fixture) dial(address string, headers ...string) (testSocket, int) {
	conn, response, err := new(websocket.Dialer).DialContext(f.ctx, "ws://"+address+websocketPath, request("GET /", "", headers...).Header)
	if response == nil {
		f.t.Fatal(err)
	}
	_, _ = io.Copy(io.Discard, response.Body)
	if _ = response.Body.Close(); err == nil {
		f.t.Cleanup(func() { _ = conn.Close() })
		must.Do(conn.SetReadDeadline(time.Now().Add(patience)))
	}
	return testSocket{conn, f.t}, response.StatusCode
}

func call(method, params string) string {
	return `{"jsonrpc":"2.0","id":1,"method":"` + method + `","params":{` + params + `}}`
}

func (s testSocket) read() string {
	s.t.Helper()
	_, message, err := s.ReadMessage()
	if err != nil {
		s.t.Fatal(err)
	}
	return string(message)
}

func (s testSocket) want(message, part string) {
	s.t.Helper()
	must.Do(s.WriteMessage(websocket.TextMessage, []byte(message)))
	if reply := s.read(); !strings.Contains(reply, part) {
		s.t.Errorf("%.100s gets %.300s, which lacks %q", message, reply, part)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want %q", err, part)
	}
}
