// Package api is a node's HTTP interface and its status page. It calls only the
// node's exported methods. openapi.json describes the routes.
package api

import (
	"bytes"
	"context"
	"crypto/tls"
	_ "embed" // for openapi.json
	"encoding/json"
	"errors"
	"log"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tombola-bft/tombola/node"
)

//go:embed openapi.json
var openAPI []byte

// Options configure Serve.
type Options struct {
	// Token is what each POST must carry. With none, POST works only on a loopback listener.
	Token string
	// Origins are those whose pages may call the API, as browsers write them, or "*".
	Origins []string
	// TLS, unless it is nil, has the API serve HTTPS.
	TLS *tls.Config
	// Settings is what /config shows.
	Settings map[string]json.RawMessage
	Metrics  prometheus.Gatherer
	Logger   *slog.Logger
}

type server struct {
	Options
	node        *node.Node
	loopback    bool
	limits      *limits
	receipts    *lastReceipts
	genesisFile func() ([]byte, error)
}

// Serve answers requests until ctx ends, and closes the listener.
func Serve(ctx context.Context, listener net.Listener, n *node.Node, options Options) error {
	s := newServer(n, listener.Addr(), options)
	if !s.loopback && s.Token == "" {
		s.Logger.Warn("the API is bound beyond loopback and has no token, so it refuses every POST")
	}
	s.Logger.Info("serving HTTP", "address", listener.Addr().String(), "tls", s.TLS != nil)
	return s.serve(ctx, listener)
}

func newServer(n *node.Node, addr net.Addr, options Options) *server {
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}
	if options.Metrics == nil {
		options.Metrics = prometheus.NewRegistry()
	}
	tcp, ok := addr.(*net.TCPAddr)
	return &server{
		Options: options, node: n, loopback: ok && tcp.IP.IsLoopback(), limits: newLimits(),
		receipts: &lastReceipts{node: n}, genesisFile: sync.OnceValues(func() ([]byte, error) { return n.Genesis().Encode() }),
	}
}

func (s *server) serve(ctx context.Context, listener net.Listener) error {
	if s.TLS != nil {
		secure := s.TLS.Clone()
		secure.NextProtos = []string{"http/1.1"} // the limits count on one request at a time for each connection
		listener = tls.NewListener(listener, secure)
	}
	web := &http.Server{
		Handler: s.handler(), MaxHeaderBytes: maxHeaderSize,
		ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout,
		ErrorLog: log.New(serverLog{s.Logger}, "", 0),
		// Requests that wait, and event streams, end with the server.
		BaseContext: func(net.Listener) context.Context { return ctx },
		ConnContext: s.limits.connections.accept, ConnState: s.limits.connections.observe,
	}
	ended := make(chan error, 1)
	go func() { ended <- web.Serve(listener) }()
	select {
	case err := <-ended:
		return errors.Join(err, web.Close())
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if web.Shutdown(grace) != nil {
		_ = web.Close() // a client that is slow to read must not hold up a shutdown
	}
	if err := <-ended; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// serverLog keeps failed handshakes, which any stranger can cause, out of the warnings.
type serverLog struct{ logger *slog.Logger }

func (l serverLog) Write(line []byte) (int, error) {
	level := slog.LevelWarn
	if bytes.HasPrefix(line, []byte("http: TLS handshake error")) {
		level = slog.LevelDebug
	}
	l.logger.Log(context.Background(), level, string(bytes.TrimSpace(line)))
	return len(line), nil
}

// A route's handler either answers, or returns the error to answer with.
type route struct {
	pattern string
	handle  func(http.ResponseWriter, *http.Request) error
}

func (s *server) routes() []route {
	metrics := promhttp.HandlerFor(s.Metrics, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
	return []route{
		{"GET /health", s.health},
		{"GET /ready", s.ready},
		{"GET /status", s.status},
		{"GET /metrics", plain(metrics.ServeHTTP)},
		{"GET /events", s.events},

		{"GET /agreements/{k}", s.getAgreement},
		{"POST /agreements/{k}", s.postAgreement},

		{"GET /validators", s.large(s.validators)},
		{"GET /genesis", s.large(s.genesis)},
		{"GET /config", s.config},
		{"GET /blocks", s.large(s.headers)},
		{"GET /blocks/{height}", s.large(s.block)},
		{"GET /blocks/{height}/proof", s.proof},
		{"POST /txs", s.postTx},
		{"POST /txs/batch", s.postBatch},
		{"GET /mempool", s.large(s.mempool)},
		{"GET /txs/{hash}", s.receipt},
		{"GET /query", s.query},
		{"GET /evidence", s.evidence},

		{"GET /openapi.json", plain(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(openAPI)
		})},
		{"GET /{$}", page},
		{"GET /page/{file}", page},
	}
}

func plain(h http.HandlerFunc) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		h(w, r)
		return nil
	}
}

func (s *server) handler() http.Handler {
	mux := http.NewServeMux()
	for _, route := range s.routes() {
		mux.HandleFunc(route.pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := route.handle(w, r); err != nil {
				s.refuse(w, r, err)
			}
		})
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) { s.refuse(w, r, noRoute(mux, w, r)) })
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", securityPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "no-store")
		s.shareWithOrigin(h, r)
		allowWriting(w)
		if r.ContentLength != 0 {
			// The server drains a body that a handler leaves unread.
			_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(transferTimeout))
		}
		leave, err := s.admit(r)
		if err != nil {
			s.refuse(w, r, err)
			return
		}
		defer leave()
		if isPreflight(r) {
			w.WriteHeader(http.StatusNoContent)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

// admit authorizes first, so that a stranger's POST never holds a place that is kept for clients.
func (s *server) admit(r *http.Request) (leave func(), err error) {
	if err := s.limits.checkRate(r); err != nil {
		return nil, err
	}
	if err := s.authorize(r); err != nil {
		return nil, err
	}
	return s.limits.admit(r)
}

// noRoute tells a wrong method from a wrong path, as the mux would, but in JSON.
func noRoute(mux *http.ServeMux, w http.ResponseWriter, r *http.Request) error {
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		if _, pattern := mux.Handler(&http.Request{Method: method, URL: r.URL}); pattern != "/" {
			w.Header().Add("Allow", method)
		}
	}
	if len(w.Header().Values("Allow")) > 0 {
		return refusal(http.StatusMethodNotAllowed, "%.80q does not take %.20s", r.URL.Path, r.Method)
	}
	return refusal(http.StatusNotFound, "there is no route %.80q; /openapi.json lists them", r.URL.Path)
}
