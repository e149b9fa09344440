package discovery

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

const (
	maxBookPeers = 256
	maxPeerAddrs = 16
	// maxAddrBytes keeps a full book within the limit on its file.
	maxAddrBytes = 320

	// The pause before a redial doubles from firstRedial to steadyRedial, so peers meet
	// within seconds of being able to. A peer that is not configured and has failed
	// steadyDials times is tried only once in rareRedial.
	firstRedial  = 200 * time.Millisecond
	steadyRedial = 3 * time.Second
	steadyDials  = 40
	rareRedial   = time.Minute
	// A peer known only on another's word is forgotten after unconfirmedDials failures.
	unconfirmedDials = 3
)

// The book holds the peers that the node might dial, and when it may.
type book struct {
	path     string
	self     peer.ID
	isFriend func(peer.ID) bool

	mu      sync.Mutex // guards the rest, and is held around isFriend, which takes no lock
	entries map[peer.ID]*entry
	changed bool
}

type entry struct {
	configured        []multiaddr.Multiaddr
	learnt            []multiaddr.Multiaddr
	static, bootstrap bool
	met               bool
	// vouched says that a friend or a bootstrap peer has told of it.
	vouched  bool
	dialling bool
	// mistaken says that another key has answered for this stand-in.
	mistaken bool
	failures int
	next     time.Time
}

func newBook(path string, self peer.ID, bootstrap, static []peer.AddrInfo, isFriend func(peer.ID) bool) *book {
	b := &book{path: path, self: self, isFriend: isFriend, entries: map[peer.ID]*entry{}}
	for i, info := range slices.Concat(bootstrap, static) {
		if b.entries[info.ID] == nil {
			b.entries[info.ID] = &entry{bootstrap: true}
		}
		e := b.entries[info.ID]
		e.configured, e.static = append(e.configured, info.Addrs...), i >= len(bootstrap)
	}
	delete(b.entries, self)
	delete(b.entries, peers.StandInFor(self))
	return b
}

// The ranks of an entry, in a book that is full.
const (
	unconfirmed = iota
	known
	friend
)

func (b *book) rank(p peer.ID, met, vouched bool) int {
	switch {
	case b.isFriend(p):
		return friend
	case met || vouched:
		return known
	}
	return unconfirmed
}

// add returns the peer's entry, or nil if there is to be none. It takes the place of one
// of the lowest rank, unless that is above its own.
func (b *book) add(info peer.AddrInfo, met, vouched bool) *entry {
	if peers.IsStandIn(info.ID) {
		return nil // only the configuration may name one
	}
	b.replaceStandIn(info.ID)
	if e := b.entries[info.ID]; e != nil || info.ID == b.self || len(info.Addrs) == 0 {
		return e
	}
	if len(b.entries) >= maxBookPeers {
		victim, lowest := peer.ID(""), b.rank(info.ID, met, vouched)+1
		for p, e := range b.entries {
			if rank := b.rank(p, e.met, e.vouched); rank < lowest && !e.bootstrap && !e.dialling {
				victim, lowest = p, rank
			}
		}
		if victim == "" {
			return nil
		}
		delete(b.entries, victim)
	}
	b.entries[info.ID] = &entry{}
	return b.entries[info.ID]
}

// addReported notes a peer on another's word, and reports whether it is new.
func (b *book) addReported(info peer.AddrInfo, vouched bool) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	news := b.entries[info.ID] == nil
	e := b.add(info, false, vouched)
	if e == nil {
		return false
	}
	if e.vouched = e.vouched || vouched; len(info.Addrs) > 0 && (news || e.failures > 0) {
		// Another's word may add to the addresses that a peer gave itself, but not replace them.
		e.learnt = multiaddr.Unique(slices.Concat(e.learnt[:min(len(e.learnt), maxPeerAddrs/2)], usable(info.Addrs, maxPeerAddrs/2)))
	}
	return news
}

// usable returns the first addresses that are of a sane length.
func usable(addrs []multiaddr.Multiaddr, limit int) (kept []multiaddr.Multiaddr) {
	for _, addr := range addrs {
		if len(kept) < limit && len(addr.Bytes()) <= maxAddrBytes {
			kept = append(kept, addr)
		}
	}
	return kept
}

// markConnected notes a peer that has shown itself.
func (b *book) markConnected(info peer.AddrInfo) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.add(info, true, false); e != nil && len(info.Addrs) > 0 {
		addrs := usable(info.Addrs, maxPeerAddrs)
		b.changed = b.changed || !e.met || !slices.EqualFunc(addrs, e.learnt, multiaddr.Multiaddr.Equal)
		e.learnt, e.met, e.failures = addrs, true, 0
	}
}

// backOff puts off the next dial of a peer.
func (b *book) backOff(p peer.ID, pause time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.entries[p]; e != nil {
		e.next = time.Now().Add(pause)
	}
}

// lookup returns a copy of the peer's entry, and whether it has one.
func (b *book) lookup(p peer.ID) (entry, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.entries[p]; e != nil {
		return *e, true
	}
	return entry{}, false
}

// pick returns the peers to dial now: the static ones, the bootstrap peers if asked,
// and up to lack others, lost friends first. It also returns when the next of them is due.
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
		case !wanted && lack <= 0 || len(e.configured)+len(e.learnt) == 0 || skip(p):
		case now.Before(e.next):
			next = tasks.Earliest(next, e.next)
		case wanted:
			due = append(due, p)
		default:
			others = append(others, p)
		}
	}
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	// Strangers can name any number of peers, so every other time those come last.
	preferVouched := rand.IntN(2) == 0
	slices.SortStableFunc(others, func(p, q peer.ID) int { return b.precedence(q, preferVouched) - b.precedence(p, preferVouched) })
	// Two at a time, so that each hop of the walk has a say.
	for _, p := range append(due, others[:max(0, min(lack, 2, len(others)))]...) {
		e := b.entries[p]
		e.dialling = true
		picked = append(picked, peer.AddrInfo{ID: p, Addrs: slices.Concat(e.configured, e.learnt)})
	}
	return picked, next
}

func (b *book) precedence(p peer.ID, preferVouched bool) int {
	switch e := b.entries[p]; {
	case b.isFriend(p) && e.failures < unconfirmedDials:
		return 2
	case preferVouched && e.vouched:
		return 1
	}
	return 0
}

// dialled notes how a dial ended, and reports whether it is a configured peer's first failure.
func (b *book) dialled(p peer.ID, ok bool) (first bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	e := b.entries[p]
	if e == nil {
		return false // a stand-in that has been replaced
	}
	e.dialling = false
	// Even after a success: a full peer that has let the node go is not redialled at once.
	pause := time.Second
	if !ok {
		pause = min(firstRedial<<min(e.failures, 8), steadyRedial)
		if e.failures++; !e.bootstrap && e.failures > steadyDials {
			pause = rareRedial
		}
		if !e.bootstrap && !e.met && e.failures >= unconfirmedDials {
			delete(b.entries, p)
		}
	}
	// The jitter parts two peers that keep dialling each other at once.
	if next := time.Now().Add(pause/2 + rand.N(pause)); next.After(e.next) {
		e.next = next
	}
	return !ok && e.bootstrap && e.failures == 1
}
