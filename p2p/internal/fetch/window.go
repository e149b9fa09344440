package fetch

import (
	"cmp"
	"time"

	"github.com/tombola-bft/tombola/p2p/internal/message"
)

const (
	// A window shrinks to smallWindow bytes while the queue is over shortQueue, and to
	// leastWindow while it is over longQueue. A peer that is only busy shows short ones.
	firstWindow, smallWindow, leastWindow = 4 * message.BundleBytes, 3 * message.BundleBytes, message.BundleBytes / 2
	shortQueue, longQueue                 = 20 * time.Millisecond, 150 * time.Millisecond
	// The shortest wait is that of the last one or two of floorPeriod, as routes change.
	floorPeriod = 5 * time.Second
)

// A window is how many bytes of bundles are pulled from one peer at once. An answer that is slow
// to start has stood in a queue, in the peer's kernel or on the way, and its tickets stand in
// the same one. So the window shrinks until that queue is short. A peer can only slow its
// own bundles by it.
type window struct {
	bytes, bundle    int // 0 until the first has come
	floor, lastFloor time.Duration
	since            time.Time
}

func (w *window) slots() int {
	return max(cmp.Or(w.bytes, firstWindow)/cmp.Or(w.bundle, message.BundleBytes), 1)
}

func (w *window) observe(wait time.Duration, class Class, size int, now time.Time) {
	if now.Sub(w.since) >= floorPeriod {
		w.floor, w.lastFloor, w.since = wait, cmp.Or(w.floor, wait), now
	}
	if w.floor = min(w.floor, wait); class != Transactions || size == 0 {
		return
	}
	// Small ones fill the slots that any peer has, long before the window.
	w.bytes, w.bundle = cmp.Or(w.bytes, firstWindow), max((3*cmp.Or(w.bundle, size)+size)/4, 1)
	switch queue := wait - min(w.floor, w.lastFloor); {
	case queue > longQueue:
		w.bytes = max(w.bytes-size/2, leastWindow)
	case queue > shortQueue && w.bytes > smallWindow:
		w.bytes = max(w.bytes-size/2, smallWindow)
	case queue <= shortQueue || w.bytes < smallWindow:
		w.bytes = min(w.bytes+size/4, friendSlots[Transactions]*message.FirstReleaseBundleBytes, 2*friendSlots[Transactions]*w.bundle+firstWindow)
	}
}
