package chain

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/chain/internal/evidence"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/height"
	"github.com/tombola-bft/tombola/chain/internal/intake"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/lifecycle"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/chain/internal/snapshot"
	"github.com/tombola-bft/tombola/chain/internal/validity"
)

// stopGrace lets the application finish a block when the node is told to stop.
const stopGrace = 2 * time.Second

// A Driver runs one node's chain: it decides each height, stores the block and
// applies it. It is safe for concurrent use.
type Driver struct {
	cfg   Config
	rules validity.Rules
	life  *lifecycle.Life

	ledger    *ledger.Ledger
	mempool   *mempool.Pool
	evidence  *evidence.Pool
	executor  *execution.Executor
	intake    *intake.Intake
	snapshots *snapshot.Keeper
	heights   *height.Runner

	started atomic.Bool
	// running is held by Run, so that Close can wait for it. It comes before the parts' locks.
	running sync.Mutex
}

// New opens the block store and brings the application up to it. ctx bounds only that.
func New(ctx context.Context, cfg Config) (*Driver, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	d := &Driver{cfg: cfg}
	if err := d.assemble(); err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { d.life.Stop(ctx.Err()) })()
	if err := d.executor.Start(d.intake); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// Run makes blocks until ctx ends, and then returns its error. Any other error but
// [ErrHaltHeight] comes from the application, the store or the journal. Call it once;
// afterwards the driver serves only what it has stored.
func (d *Driver) Run(ctx context.Context, network Network) error {
	if d.started.Swap(true) {
		return errors.New("the chain has been run before")
	}
	d.running.Lock()
	defer d.running.Unlock()
	d.intake.Connect(gossipOf(network))
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(d.intake.Run)
	tasks.Go(func() { d.stopAfter(ctx) })

	deciding, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(d.life.Context(), cancel)()
	for ctx.Err() == nil && d.life.Err() == nil {
		if err := d.heights.Next(deciding, network); errors.Is(err, ErrHaltHeight) {
			d.life.Stop(err)
		} else if err != nil {
			_ = d.life.Fail(err) // the first cause is returned below
		}
	}
	d.life.Stop(ErrStopped)
	if cause := context.Cause(d.life.Context()); ctx.Err() == nil || !errors.Is(cause, ErrStopped) {
		return cause
	}
	return ctx.Err()
}

func (d *Driver) stopAfter(ctx context.Context) {
	select {
	case <-d.life.Done():
		return
	case <-ctx.Done():
	}
	select {
	case <-d.life.Done():
	case <-time.After(stopGrace):
		d.life.Stop(ErrStopped)
	}
}

// Close stops the driver and closes the block store. It leaves the application and
// the journal open. Close the network first.
func (d *Driver) Close() error {
	d.life.Stop(ErrStopped)
	d.running.Lock()
	defer d.running.Unlock()
	d.executor.Wait()
	d.snapshots.Wait()
	return d.ledger.Close()
}
