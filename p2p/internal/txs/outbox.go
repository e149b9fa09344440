package txs

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

const (
	// The node's own bundles go out bundlePause apart. Each bundle of another node adds
	// bundleShare to that, up to longestBundlePause.
	bundlePause        = 10 * time.Millisecond
	bundleShare        = 4 * time.Millisecond
	longestBundlePause = time.Second
	// A peer pulls only so many at once, so a round trip must not hold more than this.
	bundlesPerRoundTrip = 4
	// relayPause parts the bundles that are made of what was new in others'.
	relayPause = 100 * time.Millisecond

	// These are in bytes.
	ownLimit     = 64 << 20
	relayedLimit = 8 << 20
)

// An outbox holds transactions until they are bundled.
type outbox struct {
	// These are in bytes.
	limit, bundle int
	wake          tasks.Signal

	mu      sync.Mutex // guards the rest
	pending [][]byte
	size    int
}

func newOutbox(limit int) *outbox {
	return &outbox{limit: limit, bundle: message.BundleBytes, wake: tasks.NewSignal()}
}

// add returns how many it has no room for.
func (o *outbox) add(txs [][]byte, maxTx int) (dropped int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, tx := range txs {
		if o.size > 0 && o.size+len(tx) > o.limit || len(tx) > maxTx {
			dropped++
			continue
		}
		o.pending, o.size = append(o.pending, tx), o.size+len(tx)
	}
	o.wake.Send()
	return dropped
}

// take returns as many as go in a bundle.
func (o *outbox) take() [][]byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	count, size := 0, 0
	for ; count < min(len(o.pending), message.BundleCount) && size < o.bundle; count++ {
		size += len(o.pending[count])
	}
	txs := o.pending[:count:count]
	if o.pending, o.size = o.pending[count:], o.size-size; len(o.pending) == 0 {
		o.pending = nil
	}
	return txs
}

// drain sends all that waits and then pauses, again and again until ctx ends.
func (o *outbox) drain(ctx context.Context, send func(txs [][]byte), pause func()) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-o.wake:
		}
		for txs := o.take(); len(txs) > 0 && ctx.Err() == nil; txs = o.take() {
			send(txs)
		}
		pause()
	}
}

// paceOwnBundles waits for the bundles that others tell of meanwhile. Every node pays for each
// bundle, so with many senders or long links they must be fewer and larger.
func paceOwnBundles(ctx context.Context, heard *atomic.Int64, roundTrip time.Duration) {
	heard.Store(0)
	start := time.Now()
	for wait := bundlePause; wait > 0 && tasks.Sleep(ctx, wait); {
		wait = max(time.Duration(heard.Swap(0))*bundleShare, roundTrip/bundlesPerRoundTrip-time.Since(start))
		wait = min(wait, longestBundlePause-time.Since(start))
	}
}
