package engine

import (
	"context"
	"log/slog"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// Config assembles an Engine. Setup, Network and Journal are required, and for a
// chain Blocks is too.
type Config struct {
	Setup *consensus.Setup
	// Voter is the node's key. With none, or one that is not in the roster, the node
	// only relays and learns.
	Voter *Voter
	// Proofs verifies tickets. Share one among a node's instances, for its caches.
	Proofs  eligibility.Verifier
	Network Network
	Journal Journal
	// Clock must read 0 at the start of a synchronous instance. By default it starts
	// when the Engine is made.
	Clock  Clock
	Blocks Blocks
	// Shortlist has the candidates for a chain's height. With none, proposals have a window.
	Shortlist *Shortlist
	// Resting, if set, tells whether a chain waits for a transaction, so that silence is no stall.
	Resting func() bool
	// Waits are those of consensus.Node.
	Waits consensus.Timing
	// GatherCommits goes on counting Commits past the quorum, for an application
	// that wants to know who signed.
	GatherCommits bool
	// BuildFrom is the first iteration in which a chain's node proposes a new block.
	BuildFrom consensus.Iteration
	// Unheard may name validators whose tickets are counted past the quorum too, so that
	// one that is far away is not taken for absent. It must return quickly, and call no pool.
	Unheard func(instance *consensus.Setup, validator keys.Index) bool
	// Each of InstanceHooks is told what the engine does, in order, and then Hooks.
	InstanceHooks []InstanceHooks
	Hooks         Hooks
	Logger        *slog.Logger
}

// A Network carries an instance's messages. No method may block for long.
type Network interface {
	// Attach starts filling the pool from other nodes and serving them from it,
	// beginning with whatever it holds already.
	Attach(*Pool)
	// Multicast sends one of the node's own tickets, which is in the pool.
	Multicast(*Pool, consensus.Verified)
	// Want asks for a block to be put in the pool.
	Want(*Pool, consensus.Value)
	// Retire tells that the engine has stopped. Others may still need the pool for a while.
	Retire(*Pool)
}

// A TxRun is a chain's transactions as they are gossiped, in the order in which some node
// took them.
type TxRun struct {
	// After is the SHA-256 of the one that comes before the first, or zero.
	After consensus.Hash
	Txs   [][]byte
}

// A Journal keeps a node's attempts through a crash. It may be a [Rewriter] too.
type Journal interface {
	// Records returns those of the instance, in the order appended.
	Records(consensus.Instance) ([]consensus.Record, error)
	// Append returns only once the records are durable.
	Append(consensus.Instance, []consensus.Record) error
}

// NoJournal is the Journal of a node that never restarts, as in a test.
type NoJournal struct{}

// Records returns none.
func (NoJournal) Records(consensus.Instance) ([]consensus.Record, error) { return nil, nil }

// Append keeps nothing.
func (NoJournal) Append(consensus.Instance, []consensus.Record) error { return nil }

// Blocks gives meaning to the values of one height. Calls of Build and Check never overlap,
// and run beside the voting. An error from either stops the engine. They may be a [Sketcher] too.
type Blocks interface {
	// Build makes a new encoded block. It is called only after a won draw.
	Build(context.Context) ([]byte, error)
	// Identify returns the hash that names a block, after making sure that the hash
	// covers all of it. The network calls it, from any goroutine.
	Identify(block []byte) (consensus.Hash, error)
	// Check says whether the node may vote for a block that is new.
	Check(ctx context.Context, block []byte) (consensus.Verdict, error)
}

// A Sketcher lets a block travel as a sketch, which only names what the receiver is likely
// to hold. The network calls it, from any goroutine.
type Sketcher interface {
	// Sketch returns that of a block which has been identified.
	Sketch(block []byte) ([]byte, error)
	// Rebuild fills in what the node holds. An error means that no honest node would send
	// the sketch for that hash.
	Rebuild(hash consensus.Hash, sketch []byte) (PartialBlock, error)
	// Parts answers another node's [PartialBlock.Missing], whatever that holds.
	Parts(block, missing []byte) []byte
}

// A PartialBlock is a block that is being rebuilt.
type PartialBlock interface {
	// Missing describes the parts that the node lacks, or is nil if there are none.
	Missing() []byte
	// Complete returns the block that the parts make, which has yet to be identified. That
	// can fail through nobody's fault, as names are short.
	Complete(parts []byte) ([]byte, error)
}
