package api

import (
	"errors"
	"io"
	"net/http"
	"net/netip"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"
)

const (
	maxConnections = 4096
	maxRequests    = 2048 // being served at once, those that wait included
	maxStreams     = 64
	maxScrapes     = 4
	// maxLargeReplies is how many blocks and proofs may be in memory for clients.
	maxLargeReplies = 16
	maxHeaderSize   = 32 << 10
	maxInputSize    = 1 << 10
	maxBodyBytes    = 64 << 20 // over all requests

	requestsPerSecond = 10_000 // from one address
	trackedAddresses  = 4096

	headerTimeout   = 5 * time.Second
	transferTimeout = 30 * time.Second // to send a body, or to take a reply
	idleTimeout     = time.Minute

	defaultWait = time.Minute
	// MaxWait is the longest that a request may ask to wait.
	MaxWait = 10 * time.Minute
)

// limits refuse at once what is over a bound. Nothing queues.
type limits struct {
	requests, streams, largeReplies, bodyBytes *semaphore.Weighted

	rate  rate.Limit
	rates *lru.Cache[netip.Addr, *rate.Limiter]
}

func newLimits() *limits {
	rates, _ := lru.New[netip.Addr, *rate.Limiter](trackedAddresses) // only a size below 1 fails
	return &limits{
		requests: semaphore.NewWeighted(maxRequests), streams: semaphore.NewWeighted(maxStreams),
		largeReplies: semaphore.NewWeighted(maxLargeReplies), bodyBytes: semaphore.NewWeighted(maxBodyBytes),
		rate: requestsPerSecond, rates: rates,
	}
}

// take claims part of an allowance, and returns what gives it back.
func take(allowance *semaphore.Weighted, amount int64, what string) (release func(), err error) {
	if !allowance.TryAcquire(amount) {
		return nil, refusal(http.StatusServiceUnavailable, "the peer is at its limit of %s; try again", what)
	}
	return func() { allowance.Release(amount) }, nil
}

func (l *limits) admit(r *http.Request) (leave func(), err error) {
	// A supervisor must not take a busy peer for a dead one.
	if r.URL.Path == "/health" {
		return func() {}, nil
	}
	from, _ := netip.ParseAddrPort(r.RemoteAddr) // those with no IP address share an allowance
	limiter, ok := l.rates.Get(from.Addr())
	if !ok {
		limiter = rate.NewLimiter(l.rate, int(l.rate))
		l.rates.Add(from.Addr(), limiter)
	}
	if !limiter.Allow() {
		return nil, refusal(http.StatusTooManyRequests, "over the limit of %.0f requests a second from one address", float64(l.rate))
	}
	return take(l.requests, 1, "open requests")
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
	if release, err = take(l.bodyBytes, size, "request bodies"); err != nil {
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
