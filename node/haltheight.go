package node

import (
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

// A node at its halt height stays for shortestLinger, in which a peer that was cut off may dial
// again. One that never claims the block can keep it for longestLinger.
const (
	shortestLinger = 3 * time.Second
	longestLinger  = time.Minute
)

// stopAtHaltHeight goes on serving blocks while a neighbour lacks the last: once all who have
// it are gone, nobody could give it.
func (n *Node) stopAtHaltHeight(startedAt consensus.Instance) {
	defer n.cancel()
	height := n.cfg.HaltHeight
	if startedAt == height {
		n.log.Warn("the chain is already at its halt height, so the node stops again; to go on, raise halt_height or set it to 0", "height", height)
	} else {
		n.log.Info("reached the halt height; stopping once the neighbours have the block", "height", height)
	}
	for began, poll := time.Now(), time.Tick(time.Second); ; {
		switch lagging, waited := n.network.Lagging(height), time.Since(began); {
		case lagging == 0 && waited >= shortestLinger:
			return
		case waited >= longestLinger:
			n.log.Warn("stopping, though some neighbours lack the last block", "neighbours", lagging)
			return
		}
		select {
		case <-poll:
		case <-n.ctx.Done():
			return
		}
	}
}
