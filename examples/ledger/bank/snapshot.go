package bank

import (
	"context"
	"io"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

var (
	_ chain.Retainer    = (*Bank)(nil)
	_ chain.Snapshotter = (*Bank)(nil)
)

// RetainFrom keeps the blocks that the store would need again after a power cut.
func (b *Bank) RetainFrom() consensus.Instance { return b.store.RetainFrom() }

// Snapshot holds the accounts of a height until they are written, while blocks go on.
func (b *Bank) Snapshot(ctx context.Context, height consensus.Instance) (func(context.Context, io.Writer) error, error) {
	return b.store.Snapshot(ctx, height)
}

// Restore refuses any accounts but those that give the final hash.
func (b *Bank) Restore(ctx context.Context, g *genesis.Genesis, final chain.State, snapshot io.Reader) error {
	return b.store.Restore(ctx, g, final, snapshot)
}
