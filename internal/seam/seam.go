// Package seam lets this module's tests come between a node and its clock and disk. The
// seams travel in the context of node.Start, so the public API does not show them.
package seam

import (
	"context"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/journal"
)

// Node holds the seams of one node. Each may be nil.
type Node struct {
	// Now replaces the wall clock.
	Now func() time.Time
	// Journal wraps the journal once it is open. Embed it, to keep its other methods.
	Journal func(*journal.Journal) Journal
}

// A Journal is what a node needs of one.
type Journal interface {
	engine.Journal
	Instances() []consensus.Instance
	Forget(consensus.Instance) error
	ForgetBelow(consensus.Instance) error
}

type key struct{}

// With returns a context that carries the seams.
func With(ctx context.Context, n Node) context.Context { return context.WithValue(ctx, key{}, n) }

// From returns the seams that ctx carries, or none.
func From(ctx context.Context) Node {
	n, _ := ctx.Value(key{}).(Node)
	return n
}
