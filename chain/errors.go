package chain

import (
	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/intake"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/lifecycle"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/chain/internal/validity"
)

// Errors from a [Driver] wrap these.
var (
	// ErrMempoolFull means that a transaction may fit after the next block.
	ErrMempoolFull = mempool.ErrFull
	// ErrTooLarge means that a transaction or block is over the limit of the genesis.
	ErrTooLarge = block.ErrTooLarge
	// ErrEmptyTx refuses a transaction of no bytes.
	ErrEmptyTx = validity.ErrEmptyTx
	// ErrExpired means that a transaction left this node's mempool for its age.
	// Another node may still put it in a block.
	ErrExpired = intake.ErrExpired
	// ErrNotFound means that there is no such block, or none with the transaction.
	ErrNotFound = ledger.ErrNotFound
	// ErrPruned means that this node no longer has a block.
	ErrPruned = app.ErrPruned
	// ErrFalseSnapshot is for a [Snapshotter] to wrap when it is given another state than the final one.
	ErrFalseSnapshot = app.ErrFalseSnapshot
	// ErrHaltHeight means that the chain has applied the block of [Config.HaltHeight]. It wraps [ErrStopped].
	ErrHaltHeight = lifecycle.ErrHaltHeight
	// ErrNoProof means that a query asked for a proof, and the application gave none.
	ErrNoProof = app.ErrNoProof
	// ErrOldGenesis refuses an action with a key, or a linearizable query, on a network of
	// genesis version 1.
	ErrOldGenesis = validity.ErrOldGenesis
	// ErrStopped means that the driver has stopped.
	ErrStopped = lifecycle.ErrStopped
	// ErrInterrupted is for an [Application] to wrap when it has lost its place, as
	// when its process restarts. The driver then calls Start, which may wait for it
	// to return, and applies the blocks that it lacks.
	ErrInterrupted = app.ErrInterrupted
)
