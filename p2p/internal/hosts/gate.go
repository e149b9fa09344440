package hosts

import (
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// A gate keeps out the peers that are cut off, or that a closed network does not name.
type gate struct {
	table   *peers.Table
	pending *handshakes
}

func (g gate) InterceptPeerDial(p peer.ID) bool                  { return g.table.Admits(p) }
func (gate) InterceptAddrDial(peer.ID, multiaddr.Multiaddr) bool { return true }
func (gate) InterceptAccept(network.ConnMultiaddrs) bool         { return true }

func (g gate) InterceptSecured(_ network.Direction, p peer.ID, _ network.ConnMultiaddrs) bool {
	return g.table.AdmitsCaller(p)
}

func (g gate) InterceptUpgraded(c network.Conn) (bool, control.DisconnectReason) {
	g.pending.done(c)
	return true, 0
}
