package txs

import (
	"context"
	"crypto/sha256"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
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
	// maxRuns is how many runs that do not join may wait. Each takes a bundle.
	maxRuns = 1024
)

// An outbox holds transactions until they are bundled.
type outbox struct {
	// These are in bytes.
	limit, bundle int
	wake          tasks.Signal
	// unordered joins any runs, for peers that keep no order.
	unordered bool

	mu      sync.Mutex // guards the rest
	pending []engine.TxRun
	size    int
}

func newOutbox(limit int) *outbox {
	return &outbox{limit: limit, bundle: message.BundleBytes, wake: tasks.NewSignal()}
}

// add returns how many it has no room for, which are the last.
func (o *outbox) add(run engine.TxRun, maxTx int) (dropped int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.unordered {
		run.After = consensus.Hash{}
	}
	count, last := 0, len(o.pending)-1
	joins := last >= 0 && continues(o.pending[last], run)
	for _, tx := range run.Txs {
		if o.size > 0 && o.size+len(tx) > o.limit || !joins && len(o.pending) >= maxRuns || len(tx) > maxTx {
			break
		}
		count, o.size = count+1, o.size+len(tx)
	}
	if joins {
		o.pending[last].Txs = append(o.pending[last].Txs, run.Txs[:count]...)
	} else if count > 0 {
		o.pending = append(o.pending, engine.TxRun{After: run.After, Txs: slices.Clone(run.Txs[:count])})
	}
	o.wake.Send()
	return len(run.Txs) - count
}

// continues reports whether two runs can be one, with no link lost and none to a missing one made.
func continues(first, second engine.TxRun) bool {
	if second.After == (consensus.Hash{}) {
		return first.After == second.After
	}
	return second.After == lastOf(first.Txs)
}

func lastOf(txs [][]byte) consensus.Hash { return sha256.Sum256(txs[len(txs)-1]) }

// take returns as many as go in a bundle.
func (o *outbox) take() engine.TxRun {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.pending) == 0 {
		return engine.TxRun{}
	}
	first, count, size := &o.pending[0], 0, 0
	for ; count < min(len(first.Txs), message.BundleCount) && size < o.bundle; count++ {
		size += len(first.Txs[count])
	}
	run := engine.TxRun{After: first.After, Txs: first.Txs[:count:count]}
	if first.Txs, o.size = first.Txs[count:], o.size-size; len(first.Txs) == 0 {
		o.pending = slices.Delete(o.pending, 0, 1)
	} else if !o.unordered {
		first.After = lastOf(run.Txs)
	}
	return run
}

// drain sends all that waits and then pauses, again and again until ctx ends.
func (o *outbox) drain(ctx context.Context, send func(engine.TxRun), pause func()) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-o.wake:
		}
		for run := o.take(); len(run.Txs) > 0 && ctx.Err() == nil; run = o.take() {
			send(run)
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
