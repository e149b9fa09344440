package discovery

import (
	"math/rand/v2"
	"net/netip"
	"sync"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// maxEarlier is how many of the peers that it has met a young node keeps in turn, and
	// recalled is how many of them come back to its routing table with each newcomer.
	maxEarlier = 512
	recalled   = 3
	// maxFromOrigin of those may be from one address. Ids are free, and addresses are not.
	maxFromOrigin = 8
)

// routes fills the DHT's routing table, which decides whom the node names to others.
//
// Until the table has settled, the peers in a full bucket take turns. If a bootstrap peer
// named only its first callers they would be overrun. If it named only its latest, a
// network that starts together would be strung out in the order of arrival.
type routes struct {
	table *kbucket.RoutingTable

	mu      sync.Mutex // guards the rest
	earlier []acquaintance
	settled bool
}

type acquaintance struct {
	id     peer.ID
	origin netip.Prefix
	// local is one on loopback, where a whole network may run.
	local bool
}

// hasTurn is false for a peer that has had one, or it could push others out by being met again
// and again, and for one whose address has had its share.
func (r *routes) hasTurn(p acquaintance) bool {
	alike := 0
	for _, q := range r.earlier {
		if q.id == p.id {
			return false
		} else if q.origin == p.origin && !q.local {
			alike++
		}
	}
	return p.local || alike < maxFromOrigin
}

// add offers the table a peer that has just been met.
func (r *routes) add(p acquaintance, mayName func(peer.ID) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.hasTurn(p) {
		return
	}
	// It fails only if the bucket has nobody who would give way.
	if _, _ = r.table.TryAddPeer(p.id, true, !r.settled); r.settled {
		return
	}
	for range min(recalled, len(r.earlier)) {
		if q := r.earlier[rand.IntN(len(r.earlier))].id; mayName(q) {
			_, _ = r.table.TryAddPeer(q, true, true)
		}
	}
	if len(r.earlier) < maxEarlier {
		r.earlier = append(r.earlier, p)
	} else {
		r.earlier[rand.IntN(maxEarlier)] = p
	}
}

// keep gives a peer that is not in the table a place that no other can take.
func (r *routes) keep(p peer.ID) {
	_, _ = r.table.TryAddPeer(p, true, false)
}

// settle ends the turns. From then on a peer keeps its place for as long as it answers, so
// that new ids cannot push it out.
func (r *routes) settle() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.earlier, r.settled = nil, true
	r.table.MarkAllPeersIrreplaceable()
}
