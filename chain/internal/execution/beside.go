package execution

import (
	"cmp"
	"context"
	"sync"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
)

// maxConcurrentQueries bounds what an application may ask for.
const maxConcurrentQueries = 4096

// beside has the places for calls that run beside consensus. A channel is nil if the
// application takes no such calls. Each Start brings a new one, as another program may answer it.
type beside struct {
	queries, checks chan struct{}
	recheck         bool
	// draining is held by whoever takes all places, as two could each get half.
	draining chan struct{}
}

func newBeside(state app.State) *beside {
	b := &beside{recheck: state.Recheck, draining: make(chan struct{}, 1)}
	if state.ConcurrentQueries > 0 {
		b.queries = make(chan struct{}, min(state.ConcurrentQueries, maxConcurrentQueries))
	}
	if state.ConcurrentChecks {
		b.checks = make(chan struct{}, 1)
	}
	return b
}

// drain returns once the calls that had begun have ended.
func (b *beside) drain() {
	if b == nil {
		return
	}
	b.draining <- struct{}{}
	defer func() { <-b.draining }()
	for _, places := range [...]chan struct{}{b.queries, b.checks} {
		for range cap(places) {
			places <- struct{}{}
		}
		for range cap(places) {
			<-places
		}
	}
}

// enter takes a place, unless ctx ends or the application is away.
func (e *Executor) enter(ctx context.Context, places chan struct{}) error {
	select {
	case places <- struct{}{}:
	case <-*e.appLock.outage.Load():
		return cmp.Or(e.cfg.Life.Err(), app.ErrInterrupted)
	case <-e.cfg.Life.Done():
		return e.cfg.Life.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
	err := e.unavailable()
	if err != nil {
		<-places
	}
	return err
}

// enterBeside is enter for a place of b, which is worthless once the application has started again.
func (e *Executor) enterBeside(ctx context.Context, b *beside, places chan struct{}) error {
	err := e.enter(ctx, places)
	if err == nil && e.beside.Load() != b {
		<-places
		return app.ErrInterrupted
	}
	return err
}

func (e *Executor) unavailable() error {
	if err := e.cfg.Life.Err(); err != nil || !e.Interrupted() {
		return err
	}
	return app.ErrInterrupted
}

func (e *Executor) admitBeside(ctx context.Context, b *beside, admit func(CheckTxs) error) error {
	if err := e.enterBeside(ctx, b, b.checks); err != nil {
		return err
	}
	defer func() { <-b.checks }()
	if err := e.enter(ctx, e.poolLock); err != nil {
		return err
	}
	defer func() { <-e.poolLock }()
	// An application that counts what it accepts starts that count again at each Commit.
	if b.recheck {
		return e.judge(admit(e.checkTxs))
	}
	return e.judge(admit(func(txs [][]byte, again bool) ([]app.Result, error) {
		<-e.poolLock
		results, err := e.checkTxs(txs, again)
		e.poolLock <- struct{}{}
		return results, cmp.Or(err, e.unavailable())
	}))
}

// progress is how far the application has committed.
type progress struct {
	mu     sync.Mutex // guards the rest
	height consensus.Instance
	moved  chan struct{} // nil until someone waits
}

func (p *progress) reach(height consensus.Instance) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.height = height; p.moved != nil {
		close(p.moved)
		p.moved = nil
	}
}

// current returns the height, and a channel that is closed when it changes.
func (p *progress) current() (consensus.Instance, <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.moved == nil {
		p.moved = make(chan struct{})
	}
	return p.height, p.moved
}
