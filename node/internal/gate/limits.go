// Package gate has what the HTTP API and CometBFT's RPC share: their limits, their HTTP server,
// and the checks of who is calling. Each has its own Limits.
package gate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

// The limits of one server.
const (
	// MaxConnections is more than the requests and their reserves, so some are always idle.
	MaxConnections = 4096
	MaxRequests    = 2048 // being served at once, those that wait included
	MaxStreams     = 64
	// MaxLargeReplies is how many blocks and proofs may be in memory for clients.
	MaxLargeReplies = 16
	MaxBodyBytes    = 64 << 20 // over all requests

	TransferTimeout = 30 * time.Second // to send a body, or to take a reply
	IdleTimeout     = time.Minute
)

const (
	maxPosts      = 512 // beyond MaxRequests, so that readers cannot keep a transaction out
	maxHeaderSize = 32 << 10
	headerTimeout = 5 * time.Second

	requestsPerSecond = 10_000 // from one origin
	trackedAddresses  = 4096
)

// A Refusal is an error with its HTTP status.
type Refusal struct {
	Status  int
	Message string
}

func (r *Refusal) Error() string { return r.Message }

// Refuse returns a [Refusal].
func Refuse(status int, format string, args ...any) error {
	return &Refusal{Status: status, Message: fmt.Sprintf(format, args...)}
}

// Limits refuse at once what is over a bound. Nothing queues. Their fields may be changed before they are used.
type Limits struct {
	Requests, Streams, LargeReplies, BodyBytes *Allowance
	// Rate is in requests a second from one origin.
	Rate rate.Limit

	connections *connections
	posts       *Allowance
	rates       *lru.Cache[netip.Prefix, *rate.Limiter]
}

// NewLimits returns those of a server that keeps up to so many connections.
func NewLimits(connections int) *Limits {
	rates, _ := lru.New[netip.Prefix, *rate.Limiter](trackedAddresses) // only a size below 1 fails
	return &Limits{
		connections:  newConnections(connections),
		Requests:     NewAllowance(MaxRequests, "open requests"),
		posts:        NewAllowance(maxPosts, "open requests"),
		Streams:      NewAllowance(MaxStreams, "event streams"),
		LargeReplies: NewAllowance(MaxLargeReplies, "blocks, proofs and lists being sent"),
		BodyBytes:    NewAllowance(MaxBodyBytes, "request bodies"),
		Rate:         requestsPerSecond,
		rates:        rates,
	}
}

// Connections counts those that are open.
func (l *Limits) Connections() int {
	l.connections.mu.Lock()
	defer l.connections.mu.Unlock()
	return len(l.connections.open)
}

// exempt keeps a supervisor from taking a busy peer for a dead one.
func exempt(r *http.Request) bool { return r.URL.Path == "/health" }

func (l *Limits) limiter(r *http.Request) *rate.Limiter {
	origin := originOf(r.RemoteAddr)
	limiter, ok := l.rates.Get(origin)
	if !ok {
		limiter = rate.NewLimiter(l.Rate, int(l.Rate))
		l.rates.Add(origin, limiter)
	}
	return limiter
}

// CheckRate counts one request from the origin of r.
func (l *Limits) CheckRate(r *http.Request) error {
	if !exempt(r) && !l.limiter(r).Allow() {
		return Refuse(http.StatusTooManyRequests, "over the limit of %.0f requests a second from one address", float64(l.Rate))
	}
	return nil
}

// AwaitRate is CheckRate for a stream of requests, which waits for its turn.
func (l *Limits) AwaitRate(ctx context.Context, r *http.Request) error { return l.limiter(r).Wait(ctx) }

// Admit gives a request its place. There are more for a POST that is authorized to send transactions.
func (l *Limits) Admit(r *http.Request, authorized bool) (leave func(), err error) {
	if exempt(r) {
		return func() {}, nil
	}
	release, err := l.Requests.Take(r, 1)
	if err != nil && authorized && r.Method == http.MethodPost {
		release, err = l.posts.Take(r, 1)
	}
	if err != nil {
		return nil, err
	}
	markIdle := l.connections.hold(r)
	return func() {
		markIdle()
		release()
	}, nil
}

// ReadBody returns a body of at most limit bytes, which counts against the bound on
// all bodies until release is called.
func (l *Limits) ReadBody(w http.ResponseWriter, r *http.Request, limit int, what string) (body []byte, release func(), err error) {
	size := r.ContentLength
	if size > int64(limit) {
		return nil, nil, Refuse(http.StatusRequestEntityTooLarge, "the %s is too large: %d bytes, over the limit of %d", what, size, limit)
	} else if size < 0 {
		size = int64(limit)
	}
	if release, err = l.BodyBytes.Take(r, size); err != nil {
		return nil, nil, err
	}
	if body, err = io.ReadAll(http.MaxBytesReader(w, r.Body, int64(limit))); err == nil {
		// A deadline left in place would end the request while it waits.
		_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
		return body, release, nil
	}
	release()
	if errors.As(err, new(*http.MaxBytesError)) {
		return nil, nil, Refuse(http.StatusRequestEntityTooLarge, "the %s is too large: over the limit of %d bytes", what, limit)
	}
	return nil, nil, Refuse(http.StatusBadRequest, "reading the %s: %v", what, err)
}

// AllowWriting starts the time that a client has to take a reply.
func AllowWriting(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(TransferTimeout))
}

// AllowTransfer starts that time, and the time to send a body, which the server drains if a
// handler leaves it unread.
func AllowTransfer(w http.ResponseWriter, r *http.Request) {
	AllowWriting(w)
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(TransferTimeout))
	}
}
