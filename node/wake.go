package node

import (
	"context"

	"github.com/tombola-bft/tombola/consensus"
)

// WakeFor is WaitFor, but wakes a resting chain if the block is the next one. Its header holds
// the hash of the latest state.
func (n *Node) WakeFor(ctx context.Context, height consensus.Instance) error {
	if err := n.checkChain(); err != nil {
		return err
	}
	return n.chain.WakeFor(ctx, height)
}
