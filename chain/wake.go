package chain

import (
	"context"

	"github.com/tombola-bft/tombola/consensus"
)

// WakeFor is WaitFor, but if the block is the next one and the chain may be resting, it sends a
// barrier to have it made. All who ask at once share one.
func (d *Driver) WakeFor(ctx context.Context, height consensus.Instance) error {
	tip := d.ledger.Tip()
	if d.cfg.Genesis.Chain.EmptyBlockInterval > 0 && tip.Settled && height == tip.Height+1 {
		waking, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(tip.Passed, cancel)()
		_ = d.intake.Barrier(waking) // a mempool with no room for it wakes the chain too
	}
	return d.WaitFor(ctx, height)
}
