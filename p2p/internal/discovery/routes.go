package discovery

import (
	"math/rand/v2"
	"slices"
	"sync"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// maxEarlier is how many of the peers that it has met a young node keeps in turn, and
	// recalled is how many of them come back to its routing table with each newcomer.
	maxEarlier = 512
	recalled   = 3
)

// routes fills the DHT's routing table, which decides whom the node names to others.
//
// Until the table has settled, the peers in a full bucket take turns. If a bootstrap peer
// named only its first callers they would be overrun. If it named only its latest, a
// network that starts together would be strung out in the order of arrival.
type routes struct {
	table   *kbucket.RoutingTable
	origins *origins

	mu      sync.Mutex // guards the rest
	earlier []acquaintance
	settled bool
}

// add offers the table a peer that has just been met.
func (r *routes) add(p acquaintance, mayName func(peer.ID) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if slices.ContainsFunc(r.earlier, func(q acquaintance) bool { return q.id == p.id }) {
		return // or a peer could push others out by being met again and again
	}
	if r.offer(p); r.settled || p.crowdedOut(r.earlier) {
		return
	}
	for range min(recalled, len(r.earlier)) {
		if q := r.earlier[rand.IntN(len(r.earlier))]; mayName(q.id) {
			r.offer(q)
		}
	}
	if len(r.earlier) < maxEarlier {
		r.earlier = append(r.earlier, p)
	} else {
		r.earlier[rand.IntN(maxEarlier)] = p
	}
}

// offer fails if the bucket has nobody who would give way, or the peer's address has its share.
func (r *routes) offer(p acquaintance) {
	r.origins.introduce(p)
	_, _ = r.table.TryAddPeer(p.id, true, !r.settled)
}

// keep gives a neighbour that is not in the table a place that no other can take.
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
