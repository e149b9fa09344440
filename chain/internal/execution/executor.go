// Package execution makes every call to the application: one at a time and with consensus
// ahead of clients, unless the application lets clients' calls run beside it. It applies final
// blocks, replays stored ones, and restarts an application that has lost its place. It alone
// writes to the ledger, and it tells the mempool of each block. It knows nothing of engines
// or networks.
package execution

import (
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/lifecycle"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// ErrPassed means that the tip has moved past the one that the caller builds on.
var ErrPassed = errors.New("the height is decided already")

// maxInterruptions is how often in a row an application may lose its place over one
// call. One that the call itself crashes would otherwise be restarted for ever.
const maxInterruptions = 5

// A Mempool follows the blocks. Both methods are called with the application and the
// mempool locked.
type Mempool interface {
	// Committed is told of each new block, with its results or none.
	Committed(b *block.Block, results []app.Result)
	// Recheck is called once for each state, if the application has asked for that.
	Recheck(check CheckTxs) error
}

// Config assembles an Executor.
type Config struct {
	Genesis *genesis.Genesis
	App     app.Application
	Ledger  *ledger.Ledger
	Life    *lifecycle.Life
	// HaltHeight is that of chain.Config.
	HaltHeight consensus.Instance
	// Committed is told of each new block, in order, once the application is unlocked.
	Committed func(*block.Block)
	// KeepBlocks is that of chain.Config.
	KeepBlocks consensus.Instance
	// Snapshots may be nil.
	Snapshots Snapshots
	Logger    *slog.Logger
}

// An Executor is safe for concurrent use.
type Executor struct {
	cfg     Config
	mempool Mempool
	// signers is State.Signers.
	signers atomic.Bool
	// backingUp is set during a backup, which no block is pruned under.
	backingUp atomic.Bool

	// tipLock is held while the tip moves, by a decision or by catching up. It is taken
	// before appLock. It is a channel, so that virtual time can pass while one waits for it.
	tipLock chan struct{}
	// poolLock is held while the ledger or the mempool changes, so that no waiting
	// transaction is in an applied block. It is taken after appLock, or after a place in beside.
	poolLock chan struct{}
	beside   atomic.Pointer[beside] // nil until the application has started
	progress progress
	pacing   queryPacing
	// appLock is held to call the application in turn, and guards the rest.
	appLock   *appLock
	holdsPool bool               // the holder of appLock has poolLock too
	started   consensus.Instance // State.Height
	asked     app.State          // at the last Start
	rechecked bool               // since the last Start or block
	forgotten bool               // the application has seen no waiting transaction since it started
	applied   ledger.Summary     // of the last block that the application has
	committed []*block.Block     // for Config.Committed
}

// New returns an executor whose application has yet to start.
func New(cfg Config) *Executor {
	return &Executor{cfg: cfg, tipLock: make(chan struct{}, 1), poolLock: make(chan struct{}, 1), pacing: newQueryPacing(), appLock: newAppLock(cfg.Life)}
}

// Start brings the application up to the stored blocks. Call it before anything else.
func (e *Executor) Start(mempool Mempool) error {
	if halt, stored := e.cfg.HaltHeight, e.cfg.Ledger.Stored(); halt > 0 && stored > halt {
		return fmt.Errorf("the chain is at height %d, past its halt height of %d: raise halt_height, or set it to 0", stored, halt)
	}
	e.mempool = mempool
	defer e.releasePool()
	if err := e.retryUntilAppIsBack(func() error { return nil }); err != nil {
		return err
	}
	return e.cfg.Ledger.Resume(e.applied.AppHash)
}

// Wait returns when no call to the application is in progress. Once the life has ended,
// none follows.
func (e *Executor) Wait() {
	e.appLock.drain()
	e.beside.Load().drain()
}

// holdPool takes poolLock for the holder of appLock, until it unlocks.
func (e *Executor) holdPool() {
	if !e.holdsPool {
		e.poolLock <- struct{}{}
		e.holdsPool = true
	}
}

func (e *Executor) releasePool() {
	if e.holdsPool {
		e.holdsPool = false
		<-e.poolLock
	}
}

func (e *Executor) unlock() {
	e.releasePool()
	e.appLock.unlock()
}

// Signers reports whether the application wants blocks to name their parent's signers.
func (e *Executor) Signers() bool { return e.signers.Load() }

// Interrupted reports whether the application has to be started again.
func (e *Executor) Interrupted() bool { return e.appLock.inOutage() }

// retryUntilAppIsBack runs call with the application locked by the caller. If it has lost
// its place, before the call or during it, it is first started again.
func (e *Executor) retryUntilAppIsBack(call func() error) (err error) {
	for range maxInterruptions {
		if err = nil; e.Interrupted() {
			err = e.replay()
		}
		if err == nil {
			err = call()
		}
		if !errors.Is(err, app.ErrInterrupted) || e.cfg.Life.Err() != nil {
			return err
		}
		e.noteInterruption(err)
	}
	return err
}

func (e *Executor) noteInterruption(err error) {
	if e.appLock.beginOutage() {
		e.cfg.Logger.Warn("lost the application, and waiting for it", "error", err)
	}
}
