package execution

import (
	"bytes"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
)

// replay starts the application and applies the stored blocks that it lacks.
func (e *Executor) replay() error {
	e.releasePool() // a check may be waiting for it, and will find the outage
	e.beside.Load().drain()
	e.holdPool()
	state, err := e.cfg.App.Start(e.cfg.Life.Context(), e.cfg.Genesis)
	if err != nil {
		return fmt.Errorf("starting the application: %w", err)
	}
	for _, warning := range state.Warnings {
		e.cfg.Logger.Warn(warning)
	}
	stored, before := e.cfg.Ledger.Stored(), e.cfg.Genesis.FirstHeight()-1
	if state.Height > 0 && state.Height < before {
		return fmt.Errorf("the application is at height %d, and this chain begins at %d: reset its state", state.Height, before+1)
	}
	state.Height = max(state.Height, before)
	e.started = state.Height
	if state.Height == stored+1 {
		return fmt.Errorf("the application is at height %d, one ahead of the block store: "+
			"if it kept running while this node was killed in mid-block, restart it too; otherwise reset its state", state.Height)
	}
	if state.Height > stored {
		return fmt.Errorf("the application is at height %d, ahead of the block store at %d: "+
			"restore the block store, or reset the application's state and keep the journal", state.Height, stored)
	}
	if len(state.Hash) > block.MaxAppHashSize {
		return fmt.Errorf("the application's hash has %d bytes, and the limit is %d", len(state.Hash), block.MaxAppHashSize)
	}
	known := ledger.Summary{AppHash: bytes.Clone(state.Hash)}
	if stored > before {
		if known, err = e.cfg.Ledger.SummaryAt(state.Height); err != nil {
			return err
		}
	}
	if !bytes.Equal(state.Hash, known.AppHash) {
		return &app.DivergenceError{Height: state.Height, Ours: state.Hash, Theirs: known.AppHash}
	}
	if state.Height == before {
		if err := e.cfg.Ledger.Rules().CheckParams(state.Params); err != nil {
			return fmt.Errorf("starting the application: %w", err)
		}
		known.Params = bytes.Clone(state.Params)
	}
	e.applied, e.asked, e.rechecked, e.forgotten = known, state, false, true
	e.signers.Store(state.Signers)
	e.beside.Store(newBeside(state))
	e.progress.reach(state.Height)
	if e.cfg.Snapshots != nil {
		if err := e.cfg.Snapshots.Started(state.Height); err != nil {
			return err
		}
	}
	e.retain(state.Height)
	if state.Height < stored {
		e.cfg.Logger.Info("applying stored blocks", "from", state.Height+1, "to", stored)
	}
	for height := state.Height + 1; height <= stored; height++ {
		f, err := e.cfg.Ledger.Load(height)
		if err == nil {
			err = e.apply([]ledger.Final{f}, time.Now())
		}
		if err != nil {
			return err
		}
	}
	// The application has forgotten what it accepted for the mempool.
	if err := e.recheckMempool(); err != nil {
		return err
	}
	e.appLock.endOutage()
	return nil
}
