package discovery

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p-kbucket/peerdiversity"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/tombola-bft/tombola/p2p/internal/hosts"
)

// maxFromOrigin is how many places in the routing table one address may hold. Ids are free, and
// addresses are not.
const maxFromOrigin = 8

// An acquaintance is a peer, and where it was met.
type acquaintance struct {
	id     peer.ID
	origin netip.Prefix
	// local is one on loopback, where a whole network may run.
	local bool
}

func acquaintanceOn(c network.Conn) acquaintance {
	return acquaintance{c.RemotePeer(), hosts.Origin(c), manet.IsIPLoopback(c.RemoteMultiaddr())}
}

// crowdedOut reports whether p's address has its share among the others.
func (p acquaintance) crowdedOut(others []acquaintance) bool {
	alike := 0
	for _, q := range others {
		if q.origin == p.origin && !q.local {
			alike++
		}
	}
	return !p.local && alike >= maxFromOrigin
}

// origins is the routing table's filter, so it also sees the peers that the DHT adds by itself.
type origins struct {
	conns    func(peer.ID) []network.Conn
	isFriend func(peer.ID) bool

	mu      sync.Mutex // guards the rest
	holders []acquaintance
	// offered is the last that was introduced. It need not be connected.
	offered acquaintance
	// allowed is the last that Allow saw. The table adds one peer at a time.
	allowed acquaintance
}

func (o *origins) introduce(p acquaintance) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.offered = p
}

// locate needs the lock.
func (o *origins) locate(p peer.ID) (_ acquaintance, known bool) {
	if o.offered.id == p {
		return o.offered, true
	}
	if conns := o.conns(p); len(conns) > 0 {
		return acquaintanceOn(conns[0]), true
	}
	return acquaintance{id: p}, false
}

// overstaying lists those who came in past their address's share as friends, and are none now.
func (o *origins) overstaying() (ids []peer.ID) {
	o.mu.Lock()
	defer o.mu.Unlock()
	held := map[netip.Prefix]int{}
	for _, p := range o.holders {
		if p.local || o.isFriend(p.id) {
			continue
		}
		if held[p.origin]++; held[p.origin] > maxFromOrigin {
			ids = append(ids, p.id)
		}
	}
	return ids
}

// Allow is part of peerdiversity.PeerIPGroupFilter, as are the rest.
func (o *origins) Allow(candidate peerdiversity.PeerGroupInfo) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	p, known := o.locate(candidate.Id)
	o.allowed = p
	return o.isFriend(p.id) || known && !p.crowdedOut(o.holders)
}

func (o *origins) Increment(peerdiversity.PeerGroupInfo) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.holders = append(o.holders, o.allowed)
}

func (o *origins) Decrement(removed peerdiversity.PeerGroupInfo) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.holders = slices.DeleteFunc(o.holders, func(p acquaintance) bool { return p.id == removed.Id })
}

// PeerAddresses tells the table nothing: it would take a whole /16, and so most LANs, for one address.
func (*origins) PeerAddresses(peer.ID) []multiaddr.Multiaddr { return nowhere }

var nowhere = []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/0.0.0.0")}
