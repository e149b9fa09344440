package node

import (
	"context"

	"github.com/tombola-bft/tombola/chain"
)

// Backup copies a chain's blocks into an empty folder while the node runs, and the state of an
// application that is a [chain.Copier]. It never copies the journal. Package rescue restores it.
func (n *Node) Backup(ctx context.Context, dir string) (chain.Copy, error) {
	if err := n.checkChain(); err != nil {
		return chain.Copy{}, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.ctx, cancel)()
	var copied chain.Copy
	ended := make(chan error, 1)
	// As a task, so that the stores are not closed under it.
	if !n.spawn(func() {
		var err error
		copied, err = n.chain.Backup(ctx, dir, blocksFile)
		ended <- err
	}) {
		return copied, ErrStopped
	}
	err := <-ended
	return copied, err
}
