package chain

import (
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

// widestTolerance is about 146 years, which keeps a block's time within 64 bits.
const widestTolerance = time.Duration(1 << 62)

// An untimely block may get a vote in a later iteration.
type untimely struct{ error }

// tolerances says how far a new block's time may be from a voter's clock in iteration r.
// The next honest author makes up for a time that is behind, so that side widens fast,
// and soon lets the slowest clock through. A time that is ahead stays in the chain.
func tolerances(base time.Duration, r consensus.Iteration) (behind, ahead time.Duration) {
	times := func(d time.Duration, n int64) time.Duration {
		return time.Duration(min(int64(d), int64(widestTolerance)/n) * n)
	}
	behind = base
	for i := consensus.Iteration(1); i < r && behind < widestTolerance; i++ {
		behind = times(behind, 4)
	}
	return behind, times(base, int64(r))
}

// checkTime holds a block to this node's clock, unless a quorum has voted for it.
func (h *height) checkTime(header *Header) error {
	var r consensus.Iteration
	var certified bool
	block := consensus.HashValue(header.Hash())
	h.engine.Pool().View(func(held *consensus.Tally, current consensus.Iteration) {
		r, certified = current, !held.Highest(block).IsZero()
	})
	now := h.d.cfg.Now()
	behind, ahead := tolerances(h.d.genesis.Chain.ClockTolerance, r)
	switch {
	case certified:
	// The earliest time is never too late, or a parent that is ahead would stop the chain.
	case header.Time.After(h.parent.timeAfter(now.Add(ahead))):
		return flaw{untimely{fmt.Errorf("its time is %s ahead of this node's clock", header.Time.Sub(now).Round(time.Millisecond))}}
	// The block is as old as the iteration, whose waits may be longer than the tolerance.
	case header.Time.Before(now.Add(-h.sinceEntering()).Add(-behind)):
		return flaw{untimely{fmt.Errorf("its time is %s behind this node's clock", now.Sub(header.Time).Round(time.Millisecond))}}
	}
	return nil
}

func (h *height) sinceEntering() time.Duration {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.entered.IsZero() {
		return 0
	}
	return time.Since(h.entered)
}
