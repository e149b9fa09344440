package execution

import (
	"context"
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
)

// CheckTxs is the application's method of that name, with exactly one result for each.
type CheckTxs = func(txs [][]byte, again bool) ([]app.Result, error)

// A State is the locked application, as it stands after the tip.
type State interface {
	// Outcome is that of the tip.
	Outcome() ledger.Summary
	// BuildsRepeats is that of app.State.
	BuildsRepeats() bool
	Build(draft *block.Block, room int) ([][]byte, error)
	Check(b *block.Block) (bool, error)
}

type state struct{ *Executor }

func (s state) Outcome() ledger.Summary { return s.applied }

func (s state) BuildsRepeats() bool { return s.asked.BuildsRepeats }

func (s state) Build(draft *block.Block, room int) ([][]byte, error) {
	return s.cfg.App.Build(s.cfg.Life.Context(), draft, room)
}

func (s state) Check(b *block.Block) (bool, error) { return s.cfg.App.Check(s.cfg.Life.Context(), b) }

// OnTip runs call for consensus, again after each interruption. It returns [ErrPassed] if
// the tip is no longer the given one.
func (e *Executor) OnTip(ctx context.Context, tip *ledger.Tip, call func(State) error) error {
	if err := e.appLock.lockForConsensus(ctx); err != nil {
		return err
	}
	defer e.unlock()
	if e.cfg.Ledger.Tip() != tip {
		return ErrPassed
	}
	return e.retryUntilAppIsBack(func() error { return call(state{e}) })
}

// Admit runs admit with the mempool locked, unless ctx ends or the application is away. If the
// application takes concurrent checks, blocks may be applied while admit is in its check. An
// error of admit stops the chain, unless it is an interruption.
func (e *Executor) Admit(ctx context.Context, admit func(CheckTxs) error) error {
	if b := e.beside.Load(); b != nil && b.checks != nil {
		return e.admitBeside(ctx, b, admit)
	}
	if err := e.appLock.lockForClient(ctx); err != nil {
		return err
	}
	defer e.unlock()
	e.holdPool()
	return e.judge(admit(e.checkTxs))
}

// judge acts on an error in admitting.
func (e *Executor) judge(err error) error {
	if errors.Is(err, app.ErrInterrupted) {
		e.noteInterruption(err)
	} else if err != nil {
		return e.cfg.Life.Fail(err)
	}
	return err
}

// BetweenBlocks runs f while nothing is applied or admitted. It fails once the chain has stopped.
func (e *Executor) BetweenBlocks(f func()) error {
	if err := e.appLock.lockForConsensus(e.cfg.Life.Context()); err != nil {
		return err
	}
	defer e.unlock()
	e.holdPool()
	f()
	return nil
}

func (e *Executor) checkTxs(txs [][]byte, again bool) ([]app.Result, error) {
	if len(txs) == 0 {
		return nil, nil
	}
	results, err := e.cfg.App.CheckTxs(e.cfg.Life.Context(), txs, again)
	if err == nil && len(results) != len(txs) {
		err = fmt.Errorf("it gave %d results for %d of them", len(results), len(txs))
	}
	if err != nil {
		return nil, fmt.Errorf("the application, checking transactions: %w", err)
	}
	return results, nil
}

// recheckMempool runs once for each state, as an application that counts sequence numbers
// would refuse every transaction the second time.
func (e *Executor) recheckMempool() error {
	if !e.asked.Recheck || e.rechecked {
		return nil
	}
	e.rechecked = true
	e.holdPool()
	// One with a mempool of its own fills that only with what it is told is new.
	forgotten := e.forgotten
	e.forgotten = false
	return e.mempool.Recheck(func(txs [][]byte, again bool) ([]app.Result, error) { return e.checkTxs(txs, again && !forgotten) })
}
