package height

import (
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
)

// An untimely block may get a vote in a later iteration.
type untimely struct{ error }

// checkTime holds a block to this node's clock, unless a quorum has voted for it.
func (h *height) checkTime(header *block.Header) error {
	var r consensus.Iteration
	var certified bool
	value := consensus.HashValue(header.Hash())
	h.engine.Pool().View(func(held *consensus.Tally, current consensus.Iteration) {
		r, certified = current, !held.Highest(value).IsZero()
	})
	now := h.cfg.Now()
	behind, ahead := validity.Tolerances(h.cfg.Rules.Genesis.Chain.ClockTolerance, r)
	switch {
	case certified:
	// The earliest time is never too late, or a parent that is ahead would stop the chain.
	case header.Time.After(h.parent.TimeAfter(now.Add(ahead))):
		return invalidBlock{untimely{fmt.Errorf("its time is %s ahead of this node's clock", header.Time.Sub(now).Round(time.Millisecond))}}
	// The block is as old as the iteration, whose waits may be longer than the tolerance.
	case header.Time.Before(now.Add(-h.sinceEntering()).Add(-behind)):
		return invalidBlock{untimely{fmt.Errorf("its time is %s behind this node's clock", now.Sub(header.Time).Round(time.Millisecond))}}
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
