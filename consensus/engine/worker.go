package engine

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

// A worker makes an engine's calls to Build and Check, one at a time and beside the voting
// loop, so that a slow application holds up no ticket that does not need it. Only that loop
// touches its fields.
type worker struct {
	busy bool
	// done brings what the loop must do once a call has returned.
	done chan func() error

	// proposeIn is the iteration in which the node has won a draw and lacks a block, or 0.
	proposeIn consensus.Iteration
	// built has not been proposed. If it came too late, it serves the next win.
	built     []byte
	builtHash consensus.Hash

	// The machine's clock stands while a block is checked. All nodes need about as long
	// for that, and giving up on the block would only bring them another.
	checking             bool
	checkBegan, excluded time.Duration
}

// now is the machine's time.
func (e *Engine) now() time.Duration {
	if e.worker.checking {
		return e.worker.checkBegan - e.worker.excluded
	}
	return e.cfg.Clock.Now() - e.worker.excluded
}

// onClock converts one of the machine's deadlines.
func (e *Engine) onClock(deadline time.Duration) time.Duration {
	if deadline == Never || e.worker.checking {
		return Never
	}
	return deadline + e.worker.excluded
}

func (e *Engine) startCall(call func() (then func() error)) {
	e.worker.busy = true
	go func() {
		e.worker.done <- call()
		e.pool.signal()
	}()
}

// collect takes the outcome of a call that has returned.
func (e *Engine) collect() error {
	select {
	case then := <-e.worker.done:
		e.worker.busy = false
		return then()
	default:
		return nil
	}
}

// awaitCall returns the error of a call that is still out, once its context has been cancelled.
func (e *Engine) awaitCall() error {
	if !e.worker.busy {
		return nil
	}
	if err := (<-e.worker.done)(); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// startCheck gets the machine a verdict on the block, if the block is here. The machine asks
// again for one that finds the worker busy.
func (e *Engine) startCheck(ctx context.Context, value consensus.Value) {
	w, p, block := &e.worker, e.pool, e.fetch(value)
	if block == nil || w.busy {
		return
	}
	w.checking, w.checkBegan = true, e.cfg.Clock.Now()
	r := p.iteration
	e.startCall(func() func() error {
		verdict, err := e.cfg.Blocks.Check(ctx, block)
		return func() error {
			took := e.cfg.Clock.Now() - w.checkBegan
			w.checking, w.excluded = false, w.excluded+took
			e.cfg.Logger.Debug("checked a block", "height", e.cfg.Setup.Instance, "author", verdict.Author, "bytes", len(block), "took", took)
			if err != nil {
				return fmt.Errorf("checking block %d: %w", e.cfg.Setup.Instance, err)
			}
			p.mu.Lock()
			defer p.mu.Unlock()
			// A verdict says that the block is held, and a later iteration may have dropped it.
			if p.blocks[value] != nil && (!verdict.Provisional || r == p.iteration) {
				p.held.Judge(value, verdict)
			}
			return nil
		}
	})
}

// startBuild makes a block, if one is lacking.
func (e *Engine) startBuild(ctx context.Context) {
	w := &e.worker
	if w.busy || w.proposeIn == 0 {
		return
	}
	began := e.cfg.Clock.Now()
	e.startCall(func() func() error {
		var hash consensus.Hash
		block, err := e.cfg.Blocks.Build(ctx)
		if err == nil {
			hash, err = e.cfg.Blocks.Identify(block)
		}
		return func() error {
			e.cfg.Logger.Debug("built a block", "height", e.cfg.Setup.Instance, "bytes", len(block), "took", e.cfg.Clock.Now()-began)
			if w.built, w.builtHash = block, hash; err != nil {
				return fmt.Errorf("building block %d: %w", e.cfg.Setup.Instance, err)
			}
			return nil
		}
	})
}

// newProposal returns the record of a Propose whose block is ready, unless the node has
// moved on or voted for another.
func (e *Engine) newProposal(records []consensus.Record) (r consensus.Record, ok bool) {
	w := &e.worker
	for _, r := range records {
		if r.Attempt.Kind == consensus.Vote {
			w.proposeIn = 0
		}
	}
	if w.proposeIn != e.pool.iteration {
		w.proposeIn = 0
	}
	if w.proposeIn == 0 || w.built == nil {
		return r, false
	}
	r.Attempt = consensus.Claim{Kind: consensus.Propose, Iteration: w.proposeIn, Value: consensus.HashValue(w.builtHash)}
	e.pool.keep(r.Attempt.Value, w.built)
	w.proposeIn, w.built = 0, nil
	return r, true
}
