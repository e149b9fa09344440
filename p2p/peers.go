package p2p

import (
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// A Peer is a connected node of the same network.
type Peer struct {
	ID peer.ID
	// Addr is nil for a private peer.
	Addr    multiaddr.Multiaddr
	Inbound bool
	// Mesh is whether this node relays tickets to it.
	Mesh bool
	// Friend is whether the configuration names it, or it has lately been first with
	// valid tickets. No stranger can take a friend's place or share.
	Friend bool
}

// Peers lists them in order of id.
func (n *Network) Peers() (list []Peer) {
	view := n.table.View()
	for _, id := range view.Neighbours {
		conns := n.host.Network().ConnsToPeer(id)
		if len(conns) == 0 {
			continue
		}
		p := Peer{ID: id, Inbound: conns[0].Stat().Direction == network.DirInbound, Mesh: peers.In(view.Audience, id), Friend: view.IsFriend(id)}
		if !n.table.IsPrivate(id) {
			p.Addr = conns[0].RemoteMultiaddr()
		}
		list = append(list, p)
	}
	return list
}

// ClockSkew is how far this node's clock is ahead of its median friend's, give or take the
// time that a message takes. Until a friend has been heard any neighbour counts, and until
// then it is 0.
func (n *Network) ClockSkew() time.Duration { return n.catchUp.ClockSkew() }

// Heard reports whether any neighbour has said where it stands. Until then Ahead means nothing.
func (n *Network) Heard() bool { return n.catchUp.Heard() }
