package cometrpc

import (
	"bufio"
	"context"
	"net"
	"net/http"
	"sync"
	"time"

	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"

	"github.com/tombola-bft/tombola/node/internal/gate"
)

// A socket is one websocket, which CometBFT's server reads and writes. Its calls come one at a time.
type socket struct {
	*server
	request *http.Request
	ctx     context.Context
	feed    *feed

	mu   sync.Mutex // guards held, as the last call may outlast the socket
	held holding
}

// websocket serves until the client leaves, stalls or the server stops.
func (s *server) websocket(w http.ResponseWriter, r *http.Request) error {
	release, err := s.limits.Streams.Take(r, 1)
	if err != nil {
		return err
	}
	defer release()
	s.sockets.Add(1)
	defer s.sockets.Done()
	ctx, cancel := context.WithCancel(r.Context())
	k := &socket{server: s, request: r, ctx: ctx, feed: s.client.feeds.open()}
	defer k.close()
	defer cancel()

	functions := s.client.functions(k.admit)
	functions["subscribe"] = rpcserver.NewWSRPCFunc(k.subscribe, "query")
	functions["unsubscribe"] = rpcserver.NewWSRPCFunc(func(_ *rpctypes.Context, query string) (*ctypes.ResultUnsubscribe, error) {
		return &ctypes.ResultUnsubscribe{}, k.feed.unsubscribe(query)
	}, "query")
	functions["unsubscribe_all"] = rpcserver.NewWSRPCFunc(func(*rpctypes.Context) (*ctypes.ResultUnsubscribe, error) {
		return &ctypes.ResultUnsubscribe{}, k.feed.unsubscribeAll()
	}, "")
	// With no queue of replies, a client that does not read holds up only itself, and little memory.
	manager := rpcserver.NewWebsocketManager(functions,
		rpcserver.ReadLimit(int64(s.maxCallSize())), rpcserver.WriteChanCapacity(0), rpcserver.WriteWait(gate.TransferTimeout))
	manager.WebsocketHandler(pacedWriter{w, k}, r)
	return nil
}

func (k *socket) close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.held.giveBack()
	_ = k.feed.unsubscribeAll() // it may have none
}

func (k *socket) admit(_ *rpctypes.Context, needs load) (context.Context, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if err := k.ctx.Err(); err != nil {
		return nil, err
	}
	return k.ctx, k.server.admit(k.request, &k.held, needs)
}

// next comes between two messages. A client over its rate waits here, whatever it sends.
func (k *socket) next() {
	k.mu.Lock()
	k.held.giveBack()
	k.mu.Unlock()
	_ = k.limits.AwaitRate(k.ctx, k.request) // it fails only as the socket closes
}

func (k *socket) subscribe(call *rpctypes.Context, query string) (*ctypes.ResultSubscribe, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if err := k.ctx.Err(); err != nil {
		return nil, err
	}
	id, conn := call.JSONReq.ID, call.WSConn
	return &ctypes.ResultSubscribe{}, k.feed.subscribe(query, sink{
		send: func(ctx context.Context, e ctypes.ResultEvent) error {
			return conn.WriteRPCResponse(ctx, rpctypes.NewRPCSuccessResponse(id, &e))
		},
		fail: func(err error) { _ = conn.WriteRPCResponse(k.ctx, rpctypes.RPCServerError(id, err)) },
	})
}

// A pacedWriter hands CometBFT's server a connection that is paced, and that closes with the server.
type pacedWriter struct {
	http.ResponseWriter
	socket *socket
}

func (w pacedWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := http.NewResponseController(w.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	context.AfterFunc(w.socket.ctx, func() { _ = conn.Close() })
	return pacedConn{conn, w.socket}, buffers, nil
}

type pacedConn struct {
	net.Conn
	socket *socket
}

// SetReadDeadline is the one call that the server makes before each message, even a malformed one.
func (c pacedConn) SetReadDeadline(t time.Time) error {
	began := time.Now()
	c.socket.next()
	return c.Conn.SetReadDeadline(t.Add(time.Since(began)))
}
