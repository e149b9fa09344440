package chain

import (
	"bytes"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

// replay starts the application and applies the stored blocks that it lacks.
func (d *Driver) replay() error {
	state, err := d.cfg.App.Start(d.life, d.genesis)
	if err != nil {
		return fmt.Errorf("starting the application: %w", err)
	}
	stored := d.store.Height()
	if state.Height == stored+1 {
		return fmt.Errorf("the application is at height %d, one ahead of the block store: "+
			"if it kept running while this node was killed in mid-block, restart it too; otherwise reset its state", state.Height)
	}
	if state.Height > stored {
		return fmt.Errorf("the application is at height %d, ahead of the block store at %d: "+
			"restore the block store, or reset the application's state and keep the journal", state.Height, stored)
	}
	if len(state.Hash) > MaxAppHashSize {
		return fmt.Errorf("the application's hash has %d bytes, and the limit is %d", len(state.Hash), MaxAppHashSize)
	}
	known := summary{appHash: bytes.Clone(state.Hash)}
	if stored > 0 {
		if known, err = d.summaryAt(state.Height); err != nil {
			return err
		}
	}
	if !bytes.Equal(state.Hash, known.appHash) {
		return &DivergenceError{Height: state.Height, Ours: state.Hash, Theirs: known.appHash}
	}
	d.applied, d.recheck, d.rechecked = known, state.Recheck, false
	d.signers.Store(state.Signers)
	if state.Height < stored {
		d.log.Info("applying stored blocks", "from", state.Height+1, "to", stored)
	}
	for height := state.Height + 1; height <= stored; height++ {
		f, err := d.load(height)
		if err == nil {
			err = d.apply([]final{f}, time.Now())
		}
		if err != nil {
			return err
		}
	}
	// The application has forgotten what it accepted for the mempool.
	if err := d.recheckMempool(); err != nil {
		return err
	}
	d.outage.Store(new(make(chan struct{})))
	return nil
}

// summaryAt is the outcome of a stored height: as the next header has it, or for
// the last block as this node's application gave it.
func (d *Driver) summaryAt(height consensus.Instance) (summary, error) {
	if height < d.store.Height() {
		next, err := d.header(height + 1)
		return summary{appHash: next.AppHash, results: next.ResultsHash}, err
	}
	data, err := d.store.Outcome(height)
	if err == nil && data == nil {
		err = fmt.Errorf("the application has committed block %d, which this node never applied: reset its state", height)
	}
	if err != nil {
		return summary{}, err
	}
	return decodeSummary(data)
}
