package testnet

import (
	"errors"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

var (
	// ErrUndecided is wrapped by the error of a run in which an honest host did not decide.
	ErrUndecided = errors.New("undecided")
	// ErrDisagreed is wrapped by the error of a run in which honest hosts decided differently.
	ErrDisagreed = errors.New("the honest nodes disagreed")
)

// A Result tells what happened in one run. Its times and counts go from the first
// attempt to the last honest decision.
type Result struct {
	Committee eligibility.Committee
	// Step is the length of a step on the wall clock, or 0 if the clock was paced.
	Step time.Duration

	// Decided is how many of the Honest hosts decided: for a chain, every block.
	Honest, Decided int
	// Agreement is whether all of them did, on one value.
	Agreement bool
	// Value is the bit, or the hash of the last block. It is zero without agreement.
	Value consensus.Value
	// Iterations is the latest iteration of a decision, or else the latest reached.
	Iterations consensus.Iteration
	// Blocks is how many blocks every honest host has.
	Blocks int

	// Multicasts counts the honest hosts' won draws. MulticastsIfEveryone is what it
	// would be if every draw were won, but those for proposers.
	Multicasts, MulticastsIfEveryone int
	// TicketsPerNode and BytesPerNode are the means of Node.Tickets and Node.Bytes.
	TicketsPerNode, BytesPerNode float64
	// Dropped counts the messages that any host lost to a full queue or another bound.
	Dropped uint64
	// Late counts the tickets that reached an honest host after their synchronous round.
	Late    int
	Elapsed time.Duration

	Steps []Step
	Nodes []Node
}

// A Step is one kind of message in one iteration.
type Step struct {
	// Instance is the height, in a chain.
	Instance  consensus.Instance
	Iteration consensus.Iteration
	Kind      consensus.Kind
	// Needed is the seats that make a certificate, or 1 if no rule counts them.
	Needed eligibility.Seats
	// Attempts is how many honest hosts drew.
	Attempts int
	// Speakers are the hosts that won, faulty ones included, in the order of speaking.
	Speakers []Ticket
	// Arrivals are the tickets that host 0 counted, its own included, in order. It
	// counts no more for a value once it has enough.
	Arrivals []Ticket
}

// A Ticket is one message, at the time when it was sent or counted.
type Ticket struct {
	Sender keys.Index
	Value  consensus.Value
	Seats  eligibility.Seats
	At     time.Duration
}

// A Node is one host's part in a run.
type Node struct {
	// Fault is "" for an honest host.
	Fault Fault
	Input consensus.Value
	// Value is zero if the host did not decide.
	Value     consensus.Value
	DecidedAt time.Duration
	// Tickets counts the distinct ones that it received and verified, and Bytes all
	// that it received on libp2p streams.
	Tickets, Bytes uint64
}

// verdict is the error of a run that stopped for the given cause.
func (r *Result) verdict(cause error) error {
	var first Node
	for _, node := range r.Nodes {
		switch {
		case node.Fault != "" || node.Value.IsZero():
		case first.Value.IsZero():
			first = node
		case node.Value != first.Value:
			return fmt.Errorf("%w: some decided %s, and some %s", ErrDisagreed, first.Value, node.Value)
		}
	}
	if r.Decided < r.Honest {
		return fmt.Errorf("%d of %d honest nodes are %w: %w", r.Honest-r.Decided, r.Honest, ErrUndecided, cause)
	}
	return nil
}
