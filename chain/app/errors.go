package app

import (
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/consensus"
)

// ErrInterrupted is for an [Application] to wrap when it has lost its place, as when its
// process restarts. The chain then calls Start, which may wait for it to return, and
// applies the blocks that it lacks.
var ErrInterrupted = errors.New("the application is out of reach")

// A RefusedError tells that the application keeps a transaction out of the mempool.
type RefusedError struct{ Result Result }

func (e *RefusedError) Error() string {
	if e.Result.Log == "" {
		return fmt.Sprintf("the application refused the transaction with code %d", e.Result.Code)
	}
	return fmt.Sprintf("the application refused the transaction with code %d: %.500q", e.Result.Code, e.Result.Log)
}

// A DuplicateError tells that an action is in a block already. To a sender who tries again
// after a time-out, the receipt is the answer that was missed.
type DuplicateError struct{ Receipt Receipt }

func (e *DuplicateError) Error() string {
	text := fmt.Sprintf("the transaction is already in block %d, where it ", e.Receipt.Height)
	switch r := e.Receipt; {
	case r.Code == 0:
		return text + "succeeded"
	case r.Log == "":
		return text + fmt.Sprintf("failed with code %d", r.Code)
	default:
		return text + fmt.Sprintf("failed with code %d: %.500q", r.Code, r.Log)
	}
}

// ErrNotFound means that there is no such block, or none with the transaction.
var ErrNotFound = errors.New("no such block")

// ErrNoProof means that a query asked for a proof, and the application gave none.
var ErrNoProof = errors.New("the application gives no proof for this query")

// A TxState is where a transaction stands that has no receipt.
type TxState string

const (
	// TxWaiting is in this node's mempool.
	TxWaiting TxState = "waiting"
	// TxDropped has left it. Another node may still put it in a block.
	TxDropped TxState = "dropped"
	// TxUnknown never came to this node, or is forgotten.
	TxUnknown TxState = "unknown"
)

// A NoReceiptError tells why a transaction has no receipt. It wraps [ErrNotFound].
type NoReceiptError struct {
	Tx    consensus.Hash
	State TxState
	// Reason is why it was dropped.
	Reason error
}

func (e *NoReceiptError) Error() string {
	switch e.State {
	case TxWaiting:
		return fmt.Sprintf("the transaction %s is waiting in the mempool", e.Tx)
	case TxDropped:
		return fmt.Sprintf("the transaction %s was dropped from the mempool: %v", e.Tx, e.Reason)
	}
	return fmt.Sprintf("the transaction %s is unknown: it is neither in a block nor in this node's mempool", e.Tx)
}

// Unwrap returns [ErrNotFound].
func (e *NoReceiptError) Unwrap() error { return ErrNotFound }

// A DivergenceError tells that this node's application did not get from a block what
// the network's did. Correct it and start it from an earlier state; the stored
// blocks are then applied again.
type DivergenceError struct {
	Height consensus.Instance
	// Results tells that the states match, and that the hashes are those of the
	// transactions' results and the validator changes.
	Results      bool
	Ours, Theirs []byte
}

func (e *DivergenceError) Error() string {
	what := "state"
	if e.Results {
		what = "results and validator changes"
	}
	return fmt.Sprintf("the application diverged at height %d: the hash of its %s is %x, and the chain has %x; "+
		"correct it, and roll it back or reset its state: the stored blocks will be applied again", e.Height, what, e.Ours, e.Theirs)
}

// ErrPruned is wrapped by a [PrunedError].
var ErrPruned = errors.New("pruned")

// A PrunedError tells that a block was final, and that this node no longer has it.
type PrunedError struct {
	Height consensus.Instance
	// Oldest is the lowest height that it has.
	Oldest consensus.Instance
	// Tx is set if a transaction of that block was asked for, or sent again.
	Tx consensus.Hash
}

func (e *PrunedError) Error() string {
	if e.Tx != (consensus.Hash{}) {
		return fmt.Sprintf("the transaction is in block %d, which this node has pruned with its receipt; its oldest is %d", e.Height, e.Oldest)
	}
	return fmt.Sprintf("this node has pruned block %d; its oldest is %d", e.Height, e.Oldest)
}

// Unwrap returns [ErrPruned].
func (e *PrunedError) Unwrap() error { return ErrPruned }
