package cometrpc

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"sync"
	"time"

	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/gorilla/websocket"

	"github.com/tombola-bft/tombola/node/internal/gate"
)

// A client has silenceTime to send something, if only an answer to a ping.
const silenceTime, pingPause = 30 * time.Second, 10 * time.Second

// A socket is one websocket. Its calls come one at a time, and each goes the way of one over HTTP,
// within the same limits. CometBFT's own loop would decode a message before they could be checked.
type socket struct {
	*server
	conn *websocket.Conn
	ctx  context.Context
	feed *feed
	// writing is held to send a message. With no queue, a client that does not read holds up only
	// itself, and one reply and one event.
	writing sync.Mutex
	// subscribing is held until a subscription is answered, which must be before its first event.
	subscribing sync.RWMutex
}

type socketKey struct{}

// websocket serves until the client leaves, stalls or the server stops.
func (s *server) websocket(w http.ResponseWriter, r *http.Request) error {
	release, err := s.limits.Streams.Take(r, 1)
	if err != nil {
		return err
	}
	defer release()
	s.sockets.Add(1)
	defer s.sockets.Done()
	upgrader := websocket.Upgrader{CheckOrigin: func(*http.Request) bool { return true }} // checkCaller has
	conn, err := upgrader.Upgrade(w, r, nil)
	if err != nil {
		return nil // it has answered
	}
	ctx, cancel := context.WithCancel(r.Context())
	k := &socket{server: s, conn: conn, ctx: ctx, feed: s.client.feeds.open()}
	var pinger sync.WaitGroup
	pinger.Go(k.ping)
	call := r.Clone(context.WithValue(ctx, socketKey{}, k))
	call.Method, call.URL.Path, call.URL.RawQuery = http.MethodPost, "/", ""
	k.read(call)
	cancel()
	pinger.Wait()
	_ = k.feed.unsubscribeAll() // it may have none
	return nil
}

// ping closes the connection when the socket ends.
func (k *socket) ping() {
	defer func() { _ = k.conn.Close() }() // nothing is left to send
	for ticks := time.Tick(pingPause); ; {
		select {
		case <-k.ctx.Done():
			return
		case <-ticks:
			// If this fails, the client's silence ends the socket.
			_ = k.conn.WriteControl(websocket.PingMessage, nil, time.Now().Add(time.Second))
		}
	}
}

func (k *socket) read(call *http.Request) {
	// A client over its rate waits here, whatever it sends.
	next := func(string) error {
		return errors.Join(k.limits.AwaitRate(k.ctx, call), k.conn.SetReadDeadline(time.Now().Add(silenceTime)))
	}
	answerPing := k.conn.PingHandler()
	k.conn.SetPongHandler(next)
	k.conn.SetPingHandler(func(data string) error { return errors.Join(next(data), answerPing(data)) })
	k.conn.SetReadLimit(int64(k.maxCallSize()))
	for next("") == nil {
		_, message, err := k.conn.ReadMessage()
		if err != nil {
			return
		}
		k.answer(call, message)
	}
}

func (k *socket) answer(call *http.Request, message []byte) {
	w := socketWriter{k, http.Header{}}
	vetted, method, err := vet(message)
	if err != nil || len(trim(message)) == 0 {
		refuse(w, errors.Join(err, errNoCall))
		return
	}
	if method == "subscribe" {
		k.subscribing.Lock()
		defer k.subscribing.Unlock()
	}
	k.forward(w, call, vetted)
}

var errNoCall = errors.New("the message is not taken as a call")

// send closes a socket whose client does not take the message in time.
func (k *socket) send(message []byte) error {
	k.writing.Lock()
	defer k.writing.Unlock()
	err := k.conn.SetWriteDeadline(time.Now().Add(gate.TransferTimeout))
	if err = errors.Join(err, k.conn.WriteMessage(websocket.TextMessage, message)); err != nil {
		_ = k.conn.Close() // which ends the reading too
	}
	return err
}

func (k *socket) publish(response rpctypes.RPCResponse) error {
	message, err := json.Marshal(response)
	if err != nil {
		return err
	}
	k.subscribing.RLock()
	defer k.subscribing.RUnlock()
	return k.send(message)
}

// A socketWriter sends each write as a message. CometBFT's server makes one for a reply.
type socketWriter struct {
	socket *socket
	header http.Header
}

func (w socketWriter) Header() http.Header { return w.header }
func (socketWriter) WriteHeader(int)       {}

func (w socketWriter) Write(reply []byte) (int, error) { return len(reply), w.socket.send(reply) }

// subscriptionFunctions are served only to a socket.
func subscriptionFunctions() map[string]*rpcserver.RPCFunc {
	socketOf := func(call *rpctypes.Context) *socket { return call.Context().Value(socketKey{}).(*socket) }
	return map[string]*rpcserver.RPCFunc{
		"subscribe": rpcserver.NewRPCFunc(func(call *rpctypes.Context, query string) (*ctypes.ResultSubscribe, error) {
			k, id := socketOf(call), call.JSONReq.ID
			return &ctypes.ResultSubscribe{}, k.feed.subscribe(query, sink{
				send: func(_ context.Context, e ctypes.ResultEvent) error {
					return k.publish(rpctypes.NewRPCSuccessResponse(id, &e))
				},
				fail: func(err error) { _ = k.publish(rpctypes.RPCServerError(id, err)) },
			})
		}, "query"),
		"unsubscribe": rpcserver.NewRPCFunc(func(call *rpctypes.Context, query string) (*ctypes.ResultUnsubscribe, error) {
			return &ctypes.ResultUnsubscribe{}, socketOf(call).feed.unsubscribe(query)
		}, "query"),
		"unsubscribe_all": rpcserver.NewRPCFunc(func(call *rpctypes.Context) (*ctypes.ResultUnsubscribe, error) {
			return &ctypes.ResultUnsubscribe{}, socketOf(call).feed.unsubscribeAll()
		}, ""),
	}
}
