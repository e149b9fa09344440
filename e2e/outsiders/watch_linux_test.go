package outsiders

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
)

const (
	pollPause = 250 * time.Millisecond
	// clientTxBytes makes each block too large to travel with its proposal, so it must be fetched.
	clientTxBytes = 3000
)

// A watch uses one peer as its clients and its supervisor would.
type watch struct {
	*member

	mu sync.Mutex
	// applied is when the peer applied each block.
	applied map[consensus.Instance]time.Time
	height  consensus.Instance
	// waits has, for each transaction, the blocks from its sending to its finality.
	waits       []consensus.Instance
	slowestPing time.Duration
	failures    []error
}

// run goes on until ctx ends and the calls under way have returned. Each may take so long.
func (w *watch) run(ctx context.Context, wait time.Duration) {
	var wg sync.WaitGroup
	repeat := func(pause time.Duration, call func(context.Context) error) {
		wg.Go(func() {
			for ; ctx.Err() == nil; <-time.After(pause) {
				limited, cancel := context.WithTimeout(context.WithoutCancel(ctx), wait)
				err := call(limited)
				if cancel(); err != nil {
					w.note(func() { w.failures = append(w.failures, fmt.Errorf("%s: %w", w.name, err)) })
				}
			}
		})
	}
	repeat(pollPause, w.ping)
	repeat(pollPause, w.poll)
	repeat(pollPause/10, w.submit)
	wg.Wait()
}

func (w *watch) note(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

func (w *watch) poll(ctx context.Context) error {
	s, err := w.Status(ctx)
	w.note(func() {
		w.height = max(w.height, s.Height)
		for _, e := range s.Recent {
			w.applied[e.Height] = e.Time
		}
	})
	return err
}

// supervisor opens a new connection for each request.
var supervisor = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

func (w *watch) ping(ctx context.Context) error {
	began := time.Now()
	response, err := supervisor.Do(must.Get(http.NewRequestWithContext(ctx, http.MethodGet, w.home.Config.API.URL()+"/health", nil)))
	w.note(func() { w.slowestPing = max(w.slowestPing, time.Since(began)) })
	if err != nil {
		return err
	}
	if _ = response.Body.Close(); response.StatusCode != http.StatusOK {
		return fmt.Errorf("/health answers %s", response.Status)
	}
	return nil
}

func (w *watch) submit(ctx context.Context) error {
	before, err := w.Status(ctx)
	if err != nil {
		return err
	}
	receipt, err := w.Submit(ctx, kv.Set(w.name, fmt.Sprint(rand.Uint64(), strings.Repeat(" ", clientTxBytes))), patience)
	if err != nil {
		return fmt.Errorf("a client's transaction: %w", err)
	}
	w.note(func() { w.waits = append(w.waits, receipt.Height-before.Height) })
	return nil
}

// position is the peer's height at a time, with the part of the wait for the next block
// that had passed. So a span of a few blocks can be measured to less than one.
func (w *watch) position(at time.Time) float64 {
	h := w.height
	for h > 0 && w.applied[h].After(at) {
		h--
	}
	if next, ok := w.applied[h+1]; ok && !w.applied[h].IsZero() {
		return float64(h) + float64(at.Sub(w.applied[h]))/float64(next.Sub(w.applied[h]))
	}
	return float64(h)
}

func (w *watch) blocksSince(at time.Time) (count consensus.Instance) {
	w.note(func() {
		for _, applied := range w.applied {
			if applied.After(at) {
				count++
			}
		}
	})
	return count
}
