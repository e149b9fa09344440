package p2p

import (
	"maps"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/time/rate"
)

// thinMesh is the size below which the mesh is topped up with other neighbours.
// GossipSub grafts only on its heartbeat, and waits a minute after a prune.
const thinMesh = 4

// neighbours are the peers that are in the ticket topic and can be written to. Each
// direction has its own stream, and either may come first.
type neighbours struct {
	mu         sync.Mutex
	joined     map[peer.ID]*neighbour
	open, mesh map[peer.ID]bool
	// These two are replaced, never changed, so callers may keep them.
	sorted, listeners []peer.ID
}

type neighbour struct {
	serving  int           // its requests that are open here
	served   *rate.Limiter // bytes
	timeouts int           // our requests that it has left unanswered, in a row
}

func newNeighbours() *neighbours {
	return &neighbours{joined: map[peer.ID]*neighbour{}, open: map[peer.ID]bool{}, mesh: map[peer.ID]bool{}}
}

// change applies f and returns the peers that it brought into the audience.
func (s *neighbours) change(f func()) (added []peer.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
	before := s.listeners
	s.sorted = slices.DeleteFunc(slices.Sorted(maps.Keys(s.joined)), func(p peer.ID) bool { return !s.open[p] })
	s.listeners = slices.DeleteFunc(slices.Clone(s.sorted), func(p peer.ID) bool { return !s.mesh[p] })
	if len(s.listeners) < thinMesh {
		s.listeners = s.sorted
	}
	for _, p := range s.listeners {
		if !slices.Contains(before, p) {
			added = append(added, p)
		}
	}
	return added
}

func (s *neighbours) join(p peer.ID) []peer.ID {
	return s.change(func() { s.joined[p] = &neighbour{served: rate.NewLimiter(servedPerSecond, servedBurst)} })
}

func (s *neighbours) leave(p peer.ID) []peer.ID { return s.change(func() { delete(s.joined, p) }) }

func (s *neighbours) setMesh(p peer.ID, in bool) []peer.ID {
	return s.change(func() {
		if delete(s.mesh, p); in {
			s.mesh[p] = true
		}
	})
}

// setOpen follows the stream to the peer. A lost peer leaves the mesh without a prune.
func (s *neighbours) setOpen(p peer.ID, open bool) []peer.ID {
	return s.change(func() {
		if s.open[p] = true; !open {
			delete(s.open, p)
			delete(s.mesh, p)
		}
	})
}

func (s *neighbours) isOpen(p peer.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.open[p]
}

func (s *neighbours) all() []peer.ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sorted
}

// audience is who hears of this node's tickets.
func (s *neighbours) audience() []peer.ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.listeners
}

// with calls f on p's record, and reports whether p is a neighbour.
func (s *neighbours) with(p peer.ID, f func(*neighbour)) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	record, ok := s.joined[p]
	if ok {
		f(record)
	}
	return ok
}

// A Peer is a connected node of the same network.
type Peer struct {
	ID      peer.ID
	Addr    multiaddr.Multiaddr
	Inbound bool
	// Mesh is whether this node sends it tickets.
	Mesh bool
}

// Peers lists them in order of id.
func (n *Network) Peers() []Peer {
	var peers []Peer
	audience := n.neighbours.audience()
	for _, p := range n.neighbours.all() {
		if conns := n.host.Network().ConnsToPeer(p); len(conns) > 0 {
			peers = append(peers, Peer{
				ID: p, Addr: conns[0].RemoteMultiaddr(),
				Inbound: conns[0].Stat().Direction == network.DirInbound, Mesh: slices.Contains(audience, p),
			})
		}
	}
	return peers
}
