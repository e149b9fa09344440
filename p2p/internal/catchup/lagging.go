package catchup

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
)

// Lagging counts the neighbours that have not claimed to have reached an instance. It exchanges
// summaries with them, which also tells them where to get it.
func (c *CatchUp) Lagging(instance consensus.Instance) int {
	var behind []peer.ID
	c.mu.Lock()
	for p, s := range c.peers {
		if n := len(s.decided); n == 0 || s.decided[n-1].Last < instance {
			behind = append(behind, p)
		}
	}
	c.mu.Unlock()
	for _, p := range behind {
		c.exchange(p)
	}
	return len(behind)
}
