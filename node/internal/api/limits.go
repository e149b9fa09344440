package api

import (
	"errors"
	"io"
	"net/http"
	"net/netip"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

const (
	// maxConnections is more than the requests and their reserves, so some are always idle.
	maxConnections = 4096
	maxRequests    = 2048 // being served at once, those that wait included
	maxPosts       = 512  // beyond those, so that readers cannot keep a transaction out
	maxStreams     = 64
	maxScrapes     = 4
	// maxLargeReplies is how many blocks and proofs may be in memory for clients.
	maxLargeReplies = 16
	maxHeaderSize   = 32 << 10
	maxInputSize    = 1 << 10
	maxBodyBytes    = 64 << 20 // over all requests

	requestsPerSecond = 10_000 // from one origin
	trackedAddresses  = 4096

	headerTimeout   = 5 * time.Second
	transferTimeout = 30 * time.Second // to send a body, or to take a reply
	idleTimeout     = time.Minute

	defaultWait = time.Minute
)

// limits refuse at once what is over a bound. Nothing queues.
type limits struct {
	connections                                       *connections
	requests, posts, streams, largeReplies, bodyBytes *allowance

	// replay is in bytes of old blocks.
	replay *rate.Limiter
	rate   rate.Limit
	rates  *lru.Cache[netip.Prefix, *rate.Limiter]
}

func newLimits() *limits {
	rates, _ := lru.New[netip.Prefix, *rate.Limiter](trackedAddresses) // only a size below 1 fails
	return &limits{
		connections:  newConnections(maxConnections),
		requests:     newAllowance(maxRequests, "open requests"),
		posts:        newAllowance(maxPosts, "open requests"),
		streams:      newAllowance(maxStreams, "event streams"),
		largeReplies: newAllowance(maxLargeReplies, "blocks, proofs and lists being sent"),
		bodyBytes:    newAllowance(maxBodyBytes, "request bodies"),
		replay:       rate.NewLimiter(replayBytes, replayBytes),
		rate:         requestsPerSecond,
		rates:        rates,
	}
}

// exempt keeps a supervisor from taking a busy peer for a dead one.
func exempt(r *http.Request) bool { return r.URL.Path == "/health" }

func (l *limits) checkRate(r *http.Request) error {
	if exempt(r) {
		return nil
	}
	origin := originOf(r.RemoteAddr)
	limiter, ok := l.rates.Get(origin)
	if !ok {
		limiter = rate.NewLimiter(l.rate, int(l.rate))
		l.rates.Add(origin, limiter)
	}
	if !limiter.Allow() {
		return refusal(http.StatusTooManyRequests, "over the limit of %.0f requests a second from one address", float64(l.rate))
	}
	return nil
}

// admit gives an authorized request its place.
func (l *limits) admit(r *http.Request) (leave func(), err error) {
	if exempt(r) {
		return func() {}, nil
	}
	release, err := l.requests.take(r, 1)
	if err != nil && r.Method == http.MethodPost {
		release, err = l.posts.take(r, 1)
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

// readBody returns a body of at most limit bytes, which counts against the bound on
// all bodies until release is called.
func (l *limits) readBody(w http.ResponseWriter, r *http.Request, limit int, what string) (body []byte, release func(), err error) {
	size := r.ContentLength
	if size > int64(limit) {
		return nil, nil, refusal(http.StatusRequestEntityTooLarge, "the %s is too large: %d bytes, over the limit of %d", what, size, limit)
	} else if size < 0 {
		size = int64(limit)
	}
	if release, err = l.bodyBytes.take(r, size); err != nil {
		return nil, nil, err
	}
	if body, err = io.ReadAll(http.MaxBytesReader(w, r.Body, int64(limit))); err == nil {
		// A deadline left in place would end the request while it waits.
		_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
		return body, release, nil
	}
	release()
	if errors.As(err, new(*http.MaxBytesError)) {
		return nil, nil, refusal(http.StatusRequestEntityTooLarge, "the %s is too large: over the limit of %d bytes", what, limit)
	}
	return nil, nil, refusal(http.StatusBadRequest, "reading the %s: %v", what, err)
}

// allowWriting starts the time that a client has to take a reply.
func allowWriting(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(transferTimeout))
}
