// Package api is a node's HTTP interface and its status page. It calls only the
// node's exported methods. openapi.json describes the routes.
package api

import (
	"context"
	"crypto/tls"
	_ "embed" // for openapi.json
	"encoding/json"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/time/rate"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/internal/gate"
)

const (
	maxScrapes   = 4
	maxInputSize = 1 << 10
	defaultWait  = time.Minute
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
	node     *node.Node
	loopback bool
	limits   *gate.Limits
	// replay is in bytes of old blocks.
	replay      *rate.Limiter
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
	return &server{
		Options: options, node: n, loopback: gate.IsLoopback(addr), limits: gate.NewLimits(gate.MaxConnections),
		replay:   rate.NewLimiter(replayBytes, replayBytes),
		receipts: &lastReceipts{node: n}, genesisFile: sync.OnceValues(func() ([]byte, error) { return n.Genesis().Encode() }),
	}
}

func (s *server) serve(ctx context.Context, listener net.Listener) error {
	if s.TLS != nil {
		secure := s.TLS.Clone()
		secure.NextProtos = []string{"http/1.1"} // the limits count on one request at a time for each connection
		listener = tls.NewListener(listener, secure)
	}
	return s.limits.Serve(ctx, listener, s.handler(), s.Logger)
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
		gate.Origins(s.Origins).Share(h, r, "Authorization, Content-Type, Last-Event-ID, "+client.RetryAgeHeader)
		gate.AllowTransfer(w, r)
		leave, err := s.admit(r)
		if err != nil {
			s.refuse(w, r, err)
			return
		}
		defer leave()
		if gate.IsPreflight(r) {
			w.WriteHeader(http.StatusNoContent)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

// admit authorizes first, so that a stranger's POST never holds a place that is kept for clients.
func (s *server) admit(r *http.Request) (leave func(), err error) {
	if err := s.limits.CheckRate(r); err != nil {
		return nil, err
	}
	if err := s.authorize(r); err != nil {
		return nil, err
	}
	return s.limits.Admit(r, true)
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
