package node

import (
	"context"
	"errors"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p"
)

// restore joins the network only to fetch a snapshot, and leaves it again. Until it has one,
// the node has nothing to serve.
func (n *Node) restore(ctx context.Context, cfg chain.Config) error {
	var network *p2p.Network
	err := chain.Restore(ctx, cfg, n.cfg.Snapshots.Trust, func() (_ engine.SnapshotNetwork, err error) {
		c := n.networkConfig()
		c.Archive, c.Receive = nil, nil
		network, err = p2p.New(c)
		return network, err
	})
	if network != nil {
		err = errors.Join(err, network.Close())
	}
	return err
}
