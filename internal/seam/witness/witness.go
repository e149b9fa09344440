// Package witness lets this module's tests give a node hooks of their own, in the context of
// node.Start. It is apart from package seam, which must also build with the first release.
package witness

import (
	"context"

	"github.com/tombola-bft/tombola/consensus/engine"
)

type key struct{}

// With returns a context that carries the hooks.
func With(ctx context.Context, hooks engine.InstanceHooks) context.Context {
	return context.WithValue(ctx, key{}, hooks)
}

// From returns the hooks that ctx carries, or none.
func From(ctx context.Context) engine.InstanceHooks {
	hooks, _ := ctx.Value(key{}).(engine.InstanceHooks)
	return hooks
}
