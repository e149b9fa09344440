package gossip

import (
	"iter"
	"sync"
)

// lend returns a sequence for another goroutine, and what takes it back. end waits for a pass
// that is under way, and later ones yield nothing. A closing GossipSub may return to its caller
// while its loop has yet to read the frames, which the caller then reuses.
func lend[K, V any](seq iter.Seq2[K, V]) (lent iter.Seq2[K, V], end func()) {
	var mu sync.Mutex // guards seq
	lent = func(yield func(K, V) bool) {
		mu.Lock()
		defer mu.Unlock()
		if seq != nil {
			seq(yield)
		}
	}
	return lent, func() {
		mu.Lock()
		defer mu.Unlock()
		seq = nil
	}
}
