package engine

import (
	"context"
	"log/slog"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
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
	// GatherCommits goes on counting Commits past the quorum, for an application
	// that wants to know who signed.
	GatherCommits bool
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

// Blocks gives meaning to the values of one height. An error from Build or Check
// stops the engine.
type Blocks interface {
	// Build makes a new encoded block. It is called only after a won draw.
	Build(context.Context) ([]byte, error)
	// Identify returns the hash that names a block, after making sure that the hash
	// covers all of it. The network calls it, from any goroutine.
	Identify(block []byte) (consensus.Hash, error)
	// Check says whether the node may vote for a block that is new.
	Check(ctx context.Context, block []byte) (consensus.Verdict, error)
}
