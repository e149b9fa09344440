package journal

import (
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/consensus"
)

// ErrForgotten is wrapped by the error for an instance that [Journal.ForgetBelow]
// has dropped. To answer "no records" would let the node vote there anew.
var ErrForgotten = errors.New("is forgotten")

// A LostError says that attempts may have been lost, because the journal is damaged
// or missing. The node may follow the network, and must not vote.
type LostError struct {
	Path, Cause string
}

func (e *LostError) Error() string {
	return fmt.Sprintf("the journal %s %s; this peer must not vote, or it might contradict its own votes. "+
		"Do not restore an older copy. Let the peer run without voting until it has the decision of every instance or height "+
		"that was open when it stopped, then stop it and run `peer reset-journal`", e.Path, e.Cause)
}

// A NetworkError says that the journal was written under another genesis.
type NetworkError struct {
	Path             string
	Journal, Genesis consensus.Hash
}

func (e *NetworkError) Error() string {
	return fmt.Sprintf("the journal %s is of the network %s, and our genesis of %s; put the first genesis back, or move the data away to join the other network",
		e.Path, e.Journal, e.Genesis)
}

func (j *Journal) damaged(offset int64, cause error) error {
	return &LostError{Path: j.path, Cause: fmt.Sprintf("is damaged at byte %d (%v)", offset, cause)}
}
