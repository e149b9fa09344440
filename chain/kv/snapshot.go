package kv

import (
	"context"
	"io"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

var _ chain.Snapshotter = (*App)(nil)

// Snapshot copies the state of a height, from genesis version 2.
func (a *App) Snapshot(ctx context.Context, height consensus.Instance) (func(context.Context, io.Writer) error, error) {
	p, ok := a.state.(*proven)
	if !ok {
		return nil, chain.ErrOldGenesis
	}
	return p.store.Snapshot(ctx, height)
}

// Restore replaces the state by a snapshot's.
func (a *App) Restore(ctx context.Context, g *genesis.Genesis, final chain.State, snapshot io.Reader) error {
	if err := a.openBackend(g.Version); err != nil {
		return err
	}
	p, ok := a.state.(*proven)
	if !ok {
		return chain.ErrOldGenesis
	}
	if err := p.store.Restore(ctx, g, final, snapshot); err != nil {
		return err
	}
	p.restored = true
	return nil
}
