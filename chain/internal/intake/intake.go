// Package intake takes transactions from clients and peers into the mempool, keeps it valid
// and fresh, and gossips the node's own. It alone changes the mempool, and adds and removes
// only while the executor has it locked. It reads the ledger, and knows nothing of heights or engines.
package intake

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/lifecycle"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// ErrExpired means that a transaction left the mempool for its age.
var ErrExpired = errors.New("the transaction waited too long for a block")

// An Executor locks the application. Package execution has one.
type Executor interface {
	Admit(ctx context.Context, admit func(execution.CheckTxs) error) error
	BetweenBlocks(func()) error
}

// A Ledger knows the final blocks.
type Ledger interface {
	Tip() *ledger.Tip
	Holds(txs []consensus.Hash) ([]bool, error)
	Receipt(tx consensus.Hash) (app.Receipt, error)
}

// Gossip passes transactions to other nodes without blocking, and may vouch for them.
type Gossip func(run engine.TxRun, trusted bool)

// Config assembles an Intake.
type Config struct {
	Rules    validity.Rules
	Mempool  *mempool.Pool
	TTL      time.Duration
	Executor Executor
	Ledger   Ledger
	Life     *lifecycle.Life
}

// An Intake is safe for concurrent use. It has no goroutine for admitting: one caller at a
// time leads, and takes a batch of everyone's candidates to the application.
type Intake struct {
	cfg    Config
	gossip atomic.Pointer[Gossip] // nil until Connect
	// leader is held by the caller that leads. It is taken before the application's lock,
	// and that before the queue's and the mempool's.
	leader   chan struct{}
	queue    queue
	arrivals *arrivals
	barriers barriers
	waking   backoff // belongs to Run
	freeze   freezeWatch
}

// New returns one that gossips nothing yet.
func New(cfg Config) *Intake {
	// A retry must not find a transaction both forgotten by the chain and still waiting.
	if cfg.Rules.Envelopes() {
		cfg.TTL = min(cfg.TTL, cfg.Rules.Genesis.Chain.RepeatTime/2)
	}
	return &Intake{cfg: cfg, leader: make(chan struct{}, 1), arrivals: newArrivals(), barriers: barriers{wake: make(chan struct{}, 1)}}
}

// Connect gives it a network.
func (in *Intake) Connect(gossip Gossip) { in.gossip.Store(&gossip) }

// Committed removes the block's transactions, and gives those who wait their receipts.
func (in *Intake) Committed(b *block.Block, results []app.Result) {
	hash, txs := b.Hash(), b.EntryHashes()
	in.cfg.Mempool.Commit(txs, func(i int) app.Receipt {
		receipt := app.Receipt{Height: b.Height, Block: hash, Tx: txs[i], Index: i}
		if i < len(results) {
			receipt.Result = results[i]
		}
		return receipt
	})
}

// Receipt is chain.Driver.Receipt.
func (in *Intake) Receipt(tx consensus.Hash) (app.Receipt, error) {
	// The mempool first, since a transaction is in the ledger before it leaves there.
	state, reason := in.cfg.Mempool.State(tx)
	receipt, err := in.cfg.Ledger.Receipt(tx)
	if (err == nil || errors.Is(err, app.ErrPruned)) && state == app.TxWaiting {
		if held, readErr := in.cfg.Ledger.Holds([]consensus.Hash{tx}); readErr != nil {
			err = readErr
		} else if !held[0] {
			err = app.ErrNotFound // that receipt is from before the chain forgot these bytes
		}
	}
	if errors.Is(err, app.ErrNotFound) {
		return app.Receipt{}, &app.NoReceiptError{Tx: tx, State: state, Reason: reason}
	}
	return receipt, err
}
