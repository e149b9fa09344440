package mempool

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

const (
	// demandPeriod is how long gossip counts as a peer's demand: between one and two of these.
	demandPeriod = time.Second
	// A peer is left room for demandGrowth times what it has lately offered, or holds.
	demandGrowth = 4
	// A shared pool keeps one part in spareRoom free, for nodes that are a block apart.
	spareRoom = 8

	// Once a burst has one part in burstPart of the pool, and is at least burstTxs or
	// burstBytes, it waits for burstPause. By then the gossip of any other has come.
	burstPart  = 8
	burstTxs   = 4096
	burstBytes = 4 << 20
	burstPause = 500 * time.Millisecond
	// burstRest is the least time between two such pauses.
	burstRest = 30 * time.Second
)

var errShared = fmt.Errorf("%w: other peers are busy too, and this one's clients have used their part of it; try again after the next block", ErrFull)

// A door keeps the node's own clients to a fair part of the pool while peers' clients are
// busy too. They are nearer than any peer, and would take each place that a block frees.
// The pool would then refuse all gossip, and no voter would hold a block's transactions.
type door struct {
	current, previous map[Source]amount
	since             time.Time
	// part is the load that the clients may hold.
	part        float64
	pausedUntil time.Time
}

// Offered notes new gossip that came, whether or not it found room.
func (p *Pool) Offered(source Source, txs, bytes int, now time.Time) {
	if source.Class != Trusted || txs == 0 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ageDemand(now)
	p.door.current[source] = p.door.current[source].plus(amount{txs, bytes})
	p.divide()
}

// AtDoor returns an error if a client's transaction is new, and the clients have had their
// part. Otherwise it may return a time to wait, and then ask again.
func (p *Pool) AtDoor(hash consensus.Hash, now time.Time) (time.Duration, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ageDemand(now)
	d, own := &p.door, p.shares[Source{Class: Local}]
	switch {
	case own == nil || p.entries[hash] != nil:
		return 0, nil
	case own.load >= 1:
		return 0, p.full
	case own.load >= d.part:
		return 0, errShared
	}
	burst := own.load*burstPart >= 1 && (own.held.txs >= burstTxs || own.held.bytes >= burstBytes)
	if burst && d.part*2 > 1 && now.Sub(d.pausedUntil) >= burstRest {
		d.pausedUntil = now.Add(burstPause)
	}
	return max(d.pausedUntil.Sub(now), 0), nil
}

func (p *Pool) ageDemand(now time.Time) {
	d := &p.door
	if passed := now.Sub(d.since); passed >= demandPeriod {
		if d.previous = d.current; passed >= 2*demandPeriod {
			d.previous = nil
		}
		d.current, d.since = map[Source]amount{}, now
		p.divide()
	}
}

// divide gives each peer its demand or an equal part, whichever is less.
func (p *Pool) divide() {
	d, bySource := &p.door, map[Source]float64{}
	for _, offers := range [...]map[Source]amount{d.previous, d.current} {
		for source, offered := range offers {
			bySource[source] += offered.load(p.limit)
		}
	}
	for _, s := range p.ranked[Trusted] {
		bySource[s.source] = max(bySource[s.source], s.load)
	}
	demands := slices.Sorted(maps.Values(bySource))
	d.part = 1
	for i, demand := range demands {
		d.part -= min(demandGrowth*demand, d.part/float64(len(demands)-i+1))
	}
	d.part -= min(d.part, 1-d.part) / spareRoom
}
