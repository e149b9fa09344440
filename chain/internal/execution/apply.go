package execution

import (
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/consensus"
)

func (e *Executor) lockTip() (unlock func()) {
	e.tipLock <- struct{}{}
	return func() { <-e.tipLock }
}

// Tip is the ledger's, but never one in the middle of a batch, which would be passed at once.
func (e *Executor) Tip() *ledger.Tip {
	defer e.lockTip()()
	return e.cfg.Ledger.Tip()
}

// Decide stores and applies a block that was decided here, unless catching up has brought it.
func (e *Executor) Decide(f ledger.Final, reached time.Time) error {
	defer e.lockTip()()
	if e.cfg.Ledger.Tip().Height >= f.Height {
		return nil
	}
	return e.extend([]ledger.Final{f}, reached)
}

// Import verifies, stores and applies other nodes' records, in as few writes as the
// validator changes allow. Those before a forged one are kept.
func (e *Executor) Import(first consensus.Instance, records [][]byte) error {
	defer e.lockTip()()
	if halt := e.cfg.HaltHeight; halt > 0 {
		if first > halt {
			return nil
		}
		records = records[:min(consensus.Instance(len(records)), halt-first+1)]
	}
	for l := e.cfg.Ledger; ; {
		next := l.Tip().Height + 1
		if first > next || next-first >= consensus.Instance(len(records)) {
			return nil
		}
		roster, err := l.NextValidators()
		if err != nil {
			return e.cfg.Life.Fail(err)
		}
		run, err := l.VerifyRun(records[next-first:], roster)
		if len(run) > 0 && e.extend(run, time.Now()) != nil {
			return e.cfg.Life.Err()
		}
		if err != nil {
			return err
		}
	}
}

// extend stores and applies verified blocks that follow the tip. The caller holds tipLock.
func (e *Executor) extend(run []ledger.Final, reached time.Time) error {
	if err := e.appLock.lockForConsensus(e.cfg.Life.Context()); err != nil {
		return err
	}
	err := e.retryUntilAppIsBack(func() error {
		if e.cfg.Ledger.Stored() >= run[0].Height {
			return nil // stored before an interruption, and so replayed since
		}
		if err := e.applied.Matches(&run[0].Header); err != nil {
			return err
		}
		for i := range run {
			if err := e.apply(run[i:], reached); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		err = e.retryUntilAppIsBack(e.recheckMempool)
	}
	if err != nil {
		_ = e.cfg.Life.Fail(err) // before the lock passes, as the application may be in mid-block
	}
	committed := e.committed
	e.committed = nil
	e.unlock()
	for _, b := range committed {
		e.cfg.Committed(b)
	}
	return err
}

// apply gives run[0] to the application. The first of a new run has all of it stored
// in one write, by default between Apply and Commit: so a height costs one write, and the
// application is never ahead of the store.
func (e *Executor) apply(run []ledger.Final, reached time.Time) error {
	f, l, life := run[0], e.cfg.Ledger, e.cfg.Life
	if err := life.Err(); err != nil {
		return err
	}
	if err := l.Resolve(f.Block); err != nil {
		return err
	}
	if e.asked.StoreFirst && f.Height > l.Stored() {
		e.holdPool()
		if err := l.Store(run); err != nil {
			return err
		}
		e.releasePool()
	}
	outcome, err := e.cfg.App.Apply(life.Context(), f.Block)
	if err == nil {
		err = l.Rules().CheckParams(outcome.Params)
	}
	var s ledger.Summary
	if err == nil {
		outcome = ledger.Bounded(outcome)
		s, err = ledger.Summarize(f.Block, outcome)
	}
	if err != nil {
		return fmt.Errorf("the application, applying block %d: %w", f.Height, err)
	}
	for _, warning := range outcome.Warnings {
		e.cfg.Logger.Warn(warning, "height", f.Height)
	}
	e.holdPool()
	if err := l.Save(run, s, outcome.Validators); err != nil {
		return err
	}
	e.applied, e.rechecked = s, false
	if f.Height > l.Tip().Height {
		// Those who hear of it wait for its Commit before they can read the state.
		if err := l.Advance(f, s.AppHash, reached); err != nil {
			return err
		}
		e.mempool.Committed(f.Block, outcome.Results)
		e.committed = append(e.committed, f.Block)
		e.cfg.Logger.Debug("applied a block", "height", f.Height, "hash", l.Tip().Hash, "txs", len(f.Txs))
	}
	if err := e.cfg.App.Commit(life.Context()); err != nil {
		return fmt.Errorf("the application, committing block %d: %w", f.Height, err)
	}
	e.progress.reach(f.Height)
	if e.cfg.Snapshots != nil {
		e.cfg.Snapshots.Committed(f.Height)
	}
	e.retain(f.Height)
	return nil
}
