package p2p

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

const (
	maxBookPeers = 256
	maxPeerAddrs = 16

	// The pause before a redial doubles from firstRedial to steadyRedial, so peers meet
	// within seconds of being able to. A peer that is not configured and has failed
	// patientDials times is tried only once in rareRedial.
	firstRedial  = 200 * time.Millisecond
	steadyRedial = 3 * time.Second
	patientDials = 40
	rareRedial   = time.Minute
	// A peer known only from hearsay is forgotten after hearsayDials failures.
	hearsayDials = 3
	// shunFor is the pause before a peer with another genesis is tried again.
	shunFor = 10 * time.Second
)

// The book holds the peers that the node might dial, and when it may.
type book struct {
	path string
	self peer.ID

	mu      sync.Mutex
	entries map[peer.ID]*entry
	relays  []peer.AddrInfo
	changed bool
}

type entry struct {
	configured        []multiaddr.Multiaddr
	learnt            []multiaddr.Multiaddr
	static, bootstrap bool
	met               bool
	dialling          bool
	failures          int
	next              time.Time
}

func newBook(cfg *Config, self peer.ID) *book {
	b := &book{path: cfg.PeerBook, self: self, entries: map[peer.ID]*entry{}, relays: peersAt(cfg.Relays)}
	for _, info := range peersAt(slices.Concat(cfg.Bootstrap, cfg.Static)) {
		b.entries[info.ID] = &entry{configured: info.Addrs, bootstrap: true}
	}
	for _, info := range peersAt(cfg.Static) {
		b.entries[info.ID].static = true
	}
	delete(b.entries, self)
	return b
}

// add returns the peer's entry, or nil if there is to be none. Only a peer that was
// met takes the place of another that was.
func (b *book) add(info peer.AddrInfo, met bool) *entry {
	if e := b.entries[info.ID]; e != nil || info.ID == b.self || len(info.Addrs) == 0 {
		return e
	}
	for p, e := range b.entries {
		if len(b.entries) < maxBookPeers {
			break
		}
		if !e.bootstrap && !e.dialling && (met || !e.met) {
			delete(b.entries, p)
		}
	}
	if len(b.entries) < maxBookPeers {
		b.entries[info.ID] = &entry{}
	}
	return b.entries[info.ID]
}

// hear notes a peer on another's word, and reports whether it is new.
func (b *book) hear(info peer.AddrInfo) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	news := b.entries[info.ID] == nil
	e := b.add(info, false)
	if e != nil && len(info.Addrs) > 0 && (news || e.failures > 0) {
		// Hearsay may add to the addresses that a peer gave itself, but not replace them.
		addrs := multiaddr.Unique(slices.Concat(e.learnt[:min(len(e.learnt), maxPeerAddrs/2)], info.Addrs[:min(len(info.Addrs), maxPeerAddrs/2)]))
		e.learnt = addrs
	}
	return news && e != nil
}

// met notes a peer that has shown itself.
func (b *book) met(info peer.AddrInfo) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.add(info, true); e != nil && len(info.Addrs) > 0 {
		addrs := slices.Clone(info.Addrs[:min(len(info.Addrs), maxPeerAddrs)])
		b.changed = b.changed || !e.met || !slices.EqualFunc(addrs, e.learnt, multiaddr.Multiaddr.Equal)
		e.learnt, e.met, e.failures = addrs, true, 0
	}
}

func (b *book) shun(p peer.ID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.entries[p]; e != nil {
		e.next = time.Now().Add(shunFor)
	}
}

func (b *book) isStatic(p peer.ID) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.entries[p] != nil && b.entries[p].static
}

func (b *book) isRelay(p peer.ID) bool {
	return slices.ContainsFunc(b.relays, func(info peer.AddrInfo) bool { return info.ID == p })
}

// count leaves out bootstrap peers, which may let the node go when they are full. It
// takes in those just dialled, which become neighbours a few round trips later.
func (b *book) count(net network.Network, neighbours []peer.ID) (have, outbound int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, p := range net.Peers() {
		e, conns := b.entries[p], net.ConnsToPeer(p)
		if len(conns) == 0 || e != nil && e.bootstrap && !e.static {
			continue
		}
		stat := conns[0].Stat()
		dialled := stat.Direction == network.DirOutbound
		if slices.Contains(neighbours, p) || dialled && e != nil && !e.dialling && time.Since(stat.Opened) < dialTimeout {
			if have++; dialled {
				outbound++
			}
		}
	}
	return have, outbound
}

// pick returns the peers to dial now: the static ones, the bootstrap peers if asked,
// and up to lack others. It also returns when the next of them is due.
func (b *book) pick(now time.Time, lack int, bootstrap bool, skip func(peer.ID) bool) (picked []peer.AddrInfo, next time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var due, others []peer.ID
	for p, e := range b.entries {
		switch wanted := e.static || e.bootstrap && bootstrap; {
		case e.dialling:
			// A dial that has failed before may hang, and must not hold up others.
			if !e.bootstrap && e.failures == 0 {
				lack--
			}
		case !wanted && lack <= 0 || skip(p):
		case now.Before(e.next):
			next = earliest(next, e.next)
		case wanted:
			due = append(due, p)
		default:
			others = append(others, p)
		}
	}
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	// Two at a time, so that each hop of the walk has a say.
	for _, p := range append(due, others[:max(0, min(lack, 2, len(others)))]...) {
		e := b.entries[p]
		e.dialling = true
		picked = append(picked, peer.AddrInfo{ID: p, Addrs: slices.Concat(e.configured, e.learnt)})
	}
	return picked, next
}

// dialled notes how a dial ended, and reports whether it is a configured peer's first failure.
func (b *book) dialled(p peer.ID, ok bool) (first bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	e := b.entries[p]
	e.dialling = false
	// Even after a success: a full peer that has let the node go is not redialled at once.
	pause := time.Second
	if !ok {
		pause = min(firstRedial<<min(e.failures, 8), steadyRedial)
		if e.failures++; !e.bootstrap && e.failures > patientDials {
			pause = rareRedial
		}
		if !e.bootstrap && !e.met && e.failures >= hearsayDials {
			delete(b.entries, p)
		}
	}
	// The jitter parts two peers that keep dialling each other at once.
	if next := time.Now().Add(pause/2 + rand.N(pause)); next.After(e.next) {
		e.next = next
	}
	return !ok && e.bootstrap && e.failures == 1
}
