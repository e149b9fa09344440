package chain

import (
	"context"
	"path/filepath"

	"github.com/tombola-bft/tombola/consensus"
)

// A Copy tells what a backup holds.
type Copy struct {
	// Oldest and Height are those of its first and last whole block.
	Oldest consensus.Instance `json:"oldest"`
	Height consensus.Instance `json:"height"`
	// State tells whether the application is a [Copier], and so whether its state is there.
	State bool `json:"state"`
}

// Backup copies the block store to the file of that name in dir, and has a [Copier] put its
// files there. Blocks go on meanwhile, and none is pruned. It must end before Close.
func (d *Driver) Backup(ctx context.Context, dir, name string) (c Copy, err error) {
	c.State, err = d.executor.Backup(ctx, dir, func() (err error) {
		c.Oldest, c.Height, err = d.ledger.Copy(ctx, filepath.Join(dir, name))
		return err
	})
	return c, err
}
