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

// A DuplicateError tells that a transaction is in a block already. To a sender who
// tries again after a time-out, it means success.
type DuplicateError struct{ Receipt Receipt }

func (e *DuplicateError) Error() string {
	return fmt.Sprintf("the transaction is already in block %d, and the same bytes are never applied twice", e.Receipt.Height)
}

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
		"correct it and reset its state, and the stored blocks will be applied again", e.Height, what, e.Ours, e.Theirs)
}
