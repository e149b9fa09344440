package chain

import (
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
)

// A window is a node's wait for proposals. If the best one comes after it, the votes
// split and the iteration is lost, so it stretches to fit how late the best ones of
// recent heights came. Like every wait of this protocol, it has no bearing on safety.
type window struct {
	mu      sync.Mutex
	stretch time.Duration

	// These are of the latest height.
	height consensus.Instance
	begun  time.Time
	best   eligibility.Rank
	seen   bool
	lag    time.Duration
}

// open returns the timing for a new height. A corrupt proposer can be late on purpose,
// but two steps cost less than the iteration that it could spoil anyway.
func (w *window) open(height consensus.Instance, t consensus.Timing) consensus.Timing {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.stretch = min(max(w.lag*3/2, w.stretch*7/8), 2*t.Step)
	if t.Cap > 0 {
		w.stretch = min(w.stretch, t.Cap)
	}
	w.height, w.begun, w.seen, w.lag = height, time.Time{}, false, 0
	t.Window = max(t.Window, w.stretch)
	return t
}

func (w *window) begin(height consensus.Instance, now time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if height == w.height {
		w.begun = now
	}
}

// proposed notes a proposal of the first iteration.
func (w *window) proposed(height consensus.Instance, rank eligibility.Rank, now time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if height != w.height || w.seen && rank >= w.best {
		return
	}
	if w.best, w.seen, w.lag = rank, true, 0; !w.begun.IsZero() {
		w.lag = now.Sub(w.begun)
	}
}

// timeProposals wraps a height's Counted hook.
func (w *window) timeProposals(height consensus.Instance, next func([]consensus.Verified)) func([]consensus.Verified) {
	return func(fresh []consensus.Verified) {
		if c := fresh[0].Claim(); c.Kind == consensus.Propose && c.Iteration == 1 {
			for _, v := range fresh {
				w.proposed(height, v.Rank(), time.Now())
			}
		}
		if next != nil {
			next(fresh)
		}
	}
}
