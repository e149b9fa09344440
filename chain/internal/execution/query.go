package execution

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
)

// MaxQuerySize is the most bytes in a query's path and data together.
const MaxQuerySize = 1 << 20

const (
	// After a query that held the application for slowQuery, the next waits for a block. So a
	// height has at most one in its way.
	slowQuery = 50 * time.Millisecond
	// It waits for at most the block interval and queryPatience, and never over longestQueryPause.
	queryPatience     = 2 * time.Second
	longestQueryPause = 10 * time.Second
)

// queryPacing is for an application that takes one call at a time.
type queryPacing struct {
	// lock lets one query at a time compete for appLock, and is taken before it. It guards the rest.
	lock chan struct{}
	// The next query waits until the block is committed, or the time has come.
	block <-chan struct{}
	until time.Time
}

func newQueryPacing() queryPacing { return queryPacing{lock: make(chan struct{}, 1)} }

// CheckQuery refuses one that is too large.
func CheckQuery(q app.Query) error {
	if size := len(q.Path) + len(q.Data); size > MaxQuerySize {
		return fmt.Errorf("the query is %w: %d bytes, and the limit is %d", block.ErrTooLarge, size, MaxQuerySize)
	}
	return nil
}

// Query asks the application, once it has committed the tip.
func (e *Executor) Query(ctx context.Context, q app.Query) (answer app.Answer, err error) {
	if b := e.beside.Load(); b != nil && b.queries != nil {
		answer, err = e.queryBeside(ctx, b, q)
	} else {
		answer, err = e.queryInTurn(ctx, q)
	}
	if err == nil && q.Prove && answer.Code == 0 && len(answer.Proof) == 0 {
		return app.Answer{}, app.ErrNoProof
	}
	return answer, err
}

func (e *Executor) queryInTurn(ctx context.Context, q app.Query) (app.Answer, error) {
	p := &e.pacing
	if err := e.enter(ctx, p.lock); err != nil {
		return app.Answer{}, err
	}
	defer func() { <-p.lock }()
	if pause := time.Until(p.until); pause > 0 {
		select {
		case <-p.block:
		case <-time.After(pause):
		case <-e.cfg.Life.Done():
		case <-ctx.Done():
			return app.Answer{}, ctx.Err()
		}
	}
	if err := e.appLock.lockForClient(ctx); err != nil {
		return app.Answer{}, err
	}
	defer e.unlock()
	began := time.Now()
	answer, err := e.ask(e.cfg.Life.Context(), q, e.cfg.Ledger.Tip().Height)
	if p.until = (time.Time{}); time.Since(began) >= slowQuery {
		_, p.block = e.progress.current()
		rules, patience := e.cfg.Genesis.Chain, queryPatience
		if rules.EmptyBlockInterval > 0 && e.cfg.Ledger.Tip().Settled {
			patience = 0 // the chain may be resting, and then no block is on its way
		}
		p.until = time.Now().Add(min(rules.BlockInterval+patience, longestQueryPause))
	}
	return answer, err
}

func (e *Executor) queryBeside(ctx context.Context, b *beside, q app.Query) (app.Answer, error) {
	tip := e.cfg.Ledger.Tip().Height
	for height, moved := e.progress.current(); height < tip; height, moved = e.progress.current() {
		select {
		case <-moved:
		case <-*e.appLock.outage.Load():
			return app.Answer{}, app.ErrInterrupted
		case <-e.cfg.Life.Done():
			return app.Answer{}, e.cfg.Life.Err()
		case <-ctx.Done():
			return app.Answer{}, ctx.Err()
		}
	}
	if err := e.enterBeside(ctx, b, b.queries); err != nil {
		return app.Answer{}, err
	}
	defer func() { <-b.queries }()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(e.cfg.Life.Context(), cancel)()
	height, _ := e.progress.current()
	answer, err := e.ask(ctx, q, height)
	if errors.Is(err, context.Canceled) {
		err = cmp.Or(e.cfg.Life.Err(), err)
	}
	return answer, err
}

func (e *Executor) ask(ctx context.Context, q app.Query, committed consensus.Instance) (app.Answer, error) {
	answer, err := e.cfg.App.Query(ctx, q)
	if errors.Is(err, app.ErrInterrupted) {
		e.noteInterruption(err)
	}
	answer.Height = cmp.Or(answer.Height, committed)
	return answer, err
}
