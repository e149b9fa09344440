package cometrpc

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"sync"

	"github.com/cometbft/cometbft/libs/log"
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/node/internal/gate"
)

const (
	websocketPath = "/websocket"
	// maxBatchBytes is what a body may have beyond the largest call.
	maxBatchBytes = 8 << 20
	// callOverhead is for a call's JSON around its largest parameter.
	callOverhead = 4 << 10
)

type server struct {
	Access
	client   *client
	loopback bool
	limits   *gate.Limits
	// comet is CometBFT's handler of one call, and forSockets that with subscriptions.
	comet, forSockets http.Handler
	// sockets counts the websockets, which the HTTP server does not wait for.
	sockets sync.WaitGroup
}

// Serve answers requests until ctx ends or the service closes, and closes the listener.
func (s *Service) Serve(ctx context.Context, listener net.Listener, access Access) error {
	return newServer(s.client, listener.Addr(), access).serve(ctx, listener)
}

func newServer(c *client, addr net.Addr, access Access) *server {
	s := &server{Access: access, client: c, loopback: gate.IsLoopback(addr), limits: gate.NewLimits(gate.MaxConnections)}
	functions := c.functions(func(ctx *rpctypes.Context, needs load) (context.Context, error) {
		return ctx.Context(), s.admit(ctx.HTTPReq, ctx.Context().Value(holdingKey{}).(*holding), needs)
	})
	handler := func() http.Handler {
		mux := http.NewServeMux()
		rpcserver.RegisterRPCFuncs(mux, maps.Clone(functions), log.NewNopLogger())
		return rpcserver.RecoverAndLogHandler(mux, cometLogger{c.cfg.Logger})
	}
	maps.Copy(functions, subscriptionFunctions())
	s.forSockets = handler()
	for name := range subscriptionFunctions() {
		functions[name] = rpcserver.NewWSRPCFunc(func(*rpctypes.Context) (*struct{}, error) { return nil, nil }, "") // never called over HTTP
	}
	s.comet = handler()
	return s
}

func (s *server) serve(ctx context.Context, listener net.Listener) error {
	ctx, cancel := context.WithCancel(ctx)
	defer s.sockets.Wait()
	defer cancel()
	defer context.AfterFunc(s.client.life, cancel)()
	logger := s.client.cfg.Logger
	if !s.loopback && !s.Public {
		logger.Warn("CometBFT's RPC is bound beyond loopback and rpc.public is false, so a broadcast needs the API's token")
	}
	logger.Info("serving CometBFT's RPC", "address", listener.Addr().String())
	return s.limits.Serve(ctx, listener, s, logger)
}

// maxCallSize is that of the largest transaction in base64, or of the largest query in hex.
func (s *server) maxCallSize() int {
	return max(base64.StdEncoding.EncodedLen(s.client.node.Genesis().Chain.MaxTxSize), 2*chain.MaxQuerySize) + callOverhead
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Security-Policy", "default-src 'none'")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "no-store")
	gate.Origins(s.Origins).Share(h, r, "Authorization, Content-Type, X-Requested-With")
	gate.AllowTransfer(w, r)
	if err := s.handle(w, r); err != nil {
		refuse(w, err)
	}
}

// handle either answers, or returns the error to answer with.
func (s *server) handle(w http.ResponseWriter, r *http.Request) error {
	if err := s.limits.CheckRate(r); err != nil {
		return err
	}
	if err := s.checkCaller(r); err != nil {
		return err
	}
	leave, err := s.limits.Admit(r, s.checkBroadcast(r) == nil)
	if err != nil {
		return err
	}
	defer leave()
	switch {
	case gate.IsPreflight(r):
		w.WriteHeader(http.StatusNoContent)
		return nil
	case r.URL.Path == websocketPath:
		return s.websocket(w, r)
	case r.URL.Path == "/health":
		s.call(w, r, nil) // it is exempt from the limits, so it gets to hold no body
		return nil
	}
	body, release, err := s.limits.ReadBody(w, r, s.maxCallSize()+maxBatchBytes, "request")
	if err != nil {
		return err
	}
	defer release()
	if r.URL.Path == "/" && bytes.HasPrefix(trim(body), []byte("[")) {
		return s.batch(w, r, trim(body))
	}
	s.call(w, r, body)
	return nil
}

// A holding is what a call has taken of the limits. It keeps that until its reply is sent.
type holding struct{ release func() }

type holdingKey struct{}

func (h *holding) giveBack() {
	if h.release != nil {
		h.release()
		h.release = nil
	}
}

func (s *server) admit(r *http.Request, h *holding, needs load) (err error) {
	switch needs {
	case broadcasting:
		return s.checkBroadcast(r)
	case large:
		h.release, err = s.limits.LargeReplies.Take(r, 1)
	}
	return err
}

// call answers one call, which is in the URL or the body.
func (s *server) call(w http.ResponseWriter, r *http.Request, body []byte) {
	var err error
	if len(body) > s.maxCallSize() {
		err = gate.Refuse(http.StatusRequestEntityTooLarge, "the call has %d bytes, and the limit is %d", len(body), s.maxCallSize())
	} else if r.URL.Path == "/" {
		body, _, err = vet(body)
	}
	if err != nil {
		refuse(w, err)
		return
	}
	s.forward(w, r, body)
}

// forward has CometBFT's server answer a call that has been vetted.
func (s *server) forward(w http.ResponseWriter, r *http.Request, body []byte) {
	var held holding
	defer held.giveBack()
	r = r.WithContext(context.WithValue(r.Context(), holdingKey{}, &held))
	r.Body = io.NopCloser(bytes.NewReader(body))
	if r.Context().Value(socketKey{}) != nil {
		s.forSockets.ServeHTTP(w, r)
	} else {
		s.comet.ServeHTTP(timedWriter{w}, r)
	}
}

// A timedWriter starts the client's time to take a reply when there is one, as a call may wait long.
type timedWriter struct{ http.ResponseWriter }

func (w timedWriter) WriteHeader(status int) {
	gate.AllowWriting(w.ResponseWriter)
	w.ResponseWriter.WriteHeader(status)
}

func refuse(w http.ResponseWriter, err error) {
	status := http.StatusBadRequest
	if refusal, ok := errors.AsType[*gate.Refusal](err); ok {
		status = refusal.Status
	}
	if status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	// Nobody is left to tell of a failure.
	_ = rpcserver.WriteRPCResponseHTTPError(w, status, rpctypes.RPCInvalidRequestError(nil, err))
}
