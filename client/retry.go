package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

const (
	defaultRetryFor = 30 * time.Second
	firstPause      = 50 * time.Millisecond
	longestPause    = time.Second
)

// A backoff spaces the tries of one call.
type backoff struct {
	limit time.Duration
	since time.Time
	pause time.Duration
}

func (c *Client) backoff() *backoff { return &backoff{limit: c.retryFor} }

// after pauses and returns nil if another try should follow err, and otherwise the call's error.
func (b *backoff) after(ctx context.Context, err error) error {
	if b.since.IsZero() {
		b.since = time.Now()
	}
	if !errors.Is(err, ErrBusy) && !errors.Is(err, ErrUnreachable) || time.Since(b.since) >= b.limit {
		return err
	}
	b.pause = min(max(2*b.pause, firstPause), longestPause)
	select {
	case <-time.After(b.pause/2 + rand.N(b.pause/2)):
		return nil
	case <-ctx.Done():
	}
	if errors.Is(err, ctx.Err()) {
		return err
	}
	return fmt.Errorf("%w; stopped trying: %w", err, ctx.Err())
}

// retry is call, again and again.
func (c *Client) retry(ctx context.Context, r request) (int, []byte, error) {
	for tries := c.backoff(); ; {
		status, data, err := c.call(ctx, r)
		if err == nil {
			return status, data, nil
		}
		if err = tries.after(ctx, err); err != nil {
			return 0, nil, err
		}
	}
}

// A history is what is known of the failed tries of one action.
type history struct {
	// before is a height that the chain had before the first try.
	before consensus.Instance
	// firstFailed is when the first of them began, or zero.
	firstFailed time.Time
	// doubtful tells that one of them may have got through.
	doubtful bool
}

func (c *Client) newHistory() history { return history{before: consensus.Instance(c.written.Load())} }

func (h *history) failed(began time.Time, err error) {
	if h.firstFailed.IsZero() {
		h.firstFailed = began
	}
	dial, isNetwork := errors.AsType[*net.OpError](err)
	refused, isRefusal := errors.AsType[*Error](err)
	unsent := isNetwork && dial.Op == "dial" || isRefusal && refused.Status == http.StatusTooManyRequests
	h.doubtful = h.doubtful || !unsent
}

// explains reports whether a duplicate's receipt may be the work of a failed try. Any other is
// of an older action, and the caller must not take it for success.
func (h *history) explains(duplicate *Receipt) bool {
	return h.doubtful && duplicate.Height > h.before
}

func (h *history) header() http.Header {
	if h.firstFailed.IsZero() {
		return nil
	}
	return http.Header{RetryAgeHeader: {strconv.Itoa(int(time.Since(h.firstFailed)/time.Second) + 1)}}
}
