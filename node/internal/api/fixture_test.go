package api

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

// description is openapi.json, made strict: a field that it does not list is an error.
var description = sync.OnceValue(func() *openapi3.T {
	doc := must.Get(openapi3.NewLoader().LoadFromData(openAPI))
	for _, schema := range doc.Components.Schemas {
		schema.Value.AdditionalProperties.Has = new(false)
	}
	return doc
})

// A fixture is a server on a real node. With one validator it decides alone, and
// with more it never does.
type fixture struct {
	*server
	t *testing.T
}

func newFixture(t *testing.T, protocol eligibility.Protocol, validators int) fixture {
	t.Helper()
	o := genesis.Options{Protocol: protocol, Timing: consensus.Timing{Step: 50 * time.Millisecond}}
	cfg := node.Config{Key: keys.Generate(), DataDir: t.TempDir(), UnsafeNoSync: true}
	for secret := cfg.Key; len(o.Validators) < validators; secret = keys.Generate() {
		o.Validators = append(o.Validators, genesis.ValidatorsOf(nil, secret)...)
	}
	if protocol == eligibility.Chain {
		o.Chain.MaxTxSize, cfg.App, cfg.Mempool.Txs = 1000, kv.New(), 2
	}
	registry := prometheus.NewRegistry()
	cfg.Genesis, cfg.Metrics = must.Get(genesis.New(o)), registry
	n := must.Get(node.Start(t.Context(), cfg))
	t.Cleanup(func() { _ = n.Close() })
	return fixture{newServer(n, &net.TCPAddr{IP: net.IPv6loopback}, Options{Metrics: registry}), t}
}

// listen serves on a real socket until stop is called.
func (f fixture) listen() (url string, stop func()) {
	ctx, cancel := context.WithCancel(f.t.Context())
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	ended := make(chan error)
	go func() { ended <- f.serve(ctx, listener) }()
	stop = sync.OnceFunc(func() {
		if cancel(); <-ended != nil {
			f.t.Error("the server failed")
		}
	})
	f.t.Cleanup(stop)
	return "http://" + listener.Addr().String(), stop
}

func request(line, body string) *http.Request {
	method, target, _ := strings.Cut(line, " ")
	return httptest.NewRequest(method, "http://localhost:7601"+target, strings.NewReader(body))
}

// want makes a request such as "GET /status", and checks the status and parts of the body.
func (f fixture) want(line, body string, status int, parts ...string) string {
	f.t.Helper()
	return f.send(request(line, body), status, parts...)
}

// send also holds each answer against the OpenAPI description.
func (f fixture) send(r *http.Request, status int, parts ...string) string {
	f.t.Helper()
	w := httptest.NewRecorder()
	f.handler().ServeHTTP(w, r)
	body := string(must.Get(io.ReadAll(w.Body)))
	if w.Code != status {
		f.t.Errorf("%s %s: status %d, want %d: %.300s", r.Method, r.URL, w.Code, status, body)
	}
	for _, part := range parts {
		if !strings.Contains(body, part) {
			f.t.Errorf("%s %s: %.300q lacks %q", r.Method, r.URL, body, part)
		}
	}
	_, path, _ := strings.Cut(strings.TrimSuffix(r.Pattern, "{$}"), " ")
	response := description().Components.Responses["Refusal"]
	if item := description().Paths.Value(path); item != nil {
		if listed := item.GetOperation(r.Method).Responses.Status(w.Code); listed != nil {
			response = listed
		} else if !strings.Contains(*response.Value.Description, strconv.Itoa(w.Code)) {
			f.t.Errorf("%s is not described to give %d", r.Pattern, w.Code)
		}
	}
	media := response.Value.Content.Get(w.Header().Get("Content-Type"))
	if media == nil {
		f.t.Errorf("%s %s is not described to give %s", r.Method, r.URL, w.Header().Get("Content-Type"))
	} else if media.Schema != nil {
		var value map[string]any
		if err := json.Unmarshal([]byte(body), &value); err != nil {
			f.t.Errorf("%s %s: %v", r.Method, r.URL, err)
		} else if err := media.Schema.Value.VisitJSON(value); err != nil {
			f.t.Errorf("%s %s differs from its description: %.300v", r.Method, r.URL, err)
		}
	}
	return body
}
