package mempool

import (
	"container/heap"
	"errors"
)

// A Class is how far a transaction's path is trusted. The lower comes first.
type Class uint8

// The classes.
const (
	Local Class = iota // the node's clients
	Trusted
	Stranger
	Classes // their number
)

// A Source is whoever answers for a transaction's room.
type Source struct {
	Class Class
	Peer  string
}

const (
	// Strangers together hold at most one part in strangersMost of the pool. They keep
	// one part in strangersLeast against trusted peers, and get as much of a block.
	strangersMost  = 2
	strangersLeast = 16
)

// maxBarriers is how many a source may hold. No application can turn them down, so they must
// not be a way to fill blocks.
var maxBarriers = [Classes]int{Local: 256, Trusted: 256, Stranger: 16}

var errBarriers = errors.New("the source has too many barriers waiting")

// An amount is a quantity of both things that the pool limits.
type amount struct{ txs, bytes int }

func one(tx []byte) amount { return amount{1, len(tx)} }

func (a amount) plus(b amount) amount  { return amount{a.txs + b.txs, a.bytes + b.bytes} }
func (a amount) minus(b amount) amount { return amount{a.txs - b.txs, a.bytes - b.bytes} }
func (a amount) part(n int) amount     { return amount{a.txs / n, a.bytes / n} }
func (a amount) within(b amount) bool  { return a.txs <= b.txs && a.bytes <= b.bytes }

// load is the larger of the two fractions of the limit, so that a flood of small
// transactions compares with a flood of large ones.
func (a amount) load(limit amount) float64 {
	return max(float64(a.txs)/float64(limit.txs), float64(a.bytes)/float64(limit.bytes))
}

// A share is what one source holds, oldest first. It exists only while it holds
// something, so there are never more shares than transactions.
type share struct {
	source      Source
	first, last *entry
	held        amount
	barriers    int
	load        float64
	// since is when it began, or last had a transaction settled, on the accounts' clock.
	since uint64
	index int // in its class's ranking
}

// A ranking is a heap with the largest share on top; of equals, the longest there.
type ranking []*share

func (r ranking) Len() int { return len(r) }

func (r ranking) Less(i, j int) bool {
	return r[i].load > r[j].load || r[i].load == r[j].load && r[i].since < r[j].since
}

func (r ranking) Swap(i, j int) { r[i], r[j], r[i].index, r[j].index = r[j], r[i], j, i }

func (r *ranking) Push(x any) {
	s := x.(*share)
	s.index, *r = len(*r), append(*r, s)
}

func (r *ranking) Pop() any {
	last := len(*r) - 1
	(*r)[last], *r = nil, (*r)[:last]
	return nil
}

// accounts divide the pool's room among sources.
type accounts struct {
	limit, total amount
	shares       map[Source]*share
	ranked       [Classes]ranking
	strangers    amount
	clock        uint64
}

func (l *accounts) tick() uint64 {
	l.clock++
	return l.clock
}

func (l *accounts) heldBy(source Source) amount {
	if s := l.shares[source]; s != nil {
		return s.held
	}
	return amount{}
}

// shareOf returns the source's share, or an empty one that charge will enter.
func (l *accounts) shareOf(source Source) *share {
	if s := l.shares[source]; s != nil {
		return s
	}
	return &share{source: source, since: l.tick()}
}

// charge puts the entry at the end of the share.
func (l *accounts) charge(s *share, e *entry) {
	if e.share, e.prev, e.next = s, s.last, nil; s.last != nil {
		s.last.next = e
	} else {
		s.first, l.shares[s.source] = e, s
		heap.Push(&l.ranked[s.source.Class], s)
	}
	if s.last = e; e.barrier {
		s.barriers++
	}
	l.count(s, one(e.tx))
}

// release takes the entry out of its share, which it goes on naming.
func (l *accounts) release(e *entry) {
	s := e.share
	if e.prev != nil {
		e.prev.next = e.next
	} else {
		s.first = e.next
	}
	if e.next != nil {
		e.next.prev = e.prev
	} else {
		s.last = e.prev
	}
	if e.prev, e.next = nil, nil; e.barrier {
		s.barriers--
	}
	if l.count(s, amount{}.minus(one(e.tx))); s.first == nil {
		heap.Remove(&l.ranked[s.source.Class], s.index)
		delete(l.shares, s.source)
	}
}

func (l *accounts) count(s *share, change amount) {
	s.held, l.total = s.held.plus(change), l.total.plus(change)
	if s.source.Class == Stranger {
		l.strangers = l.strangers.plus(change)
	}
	s.load = s.held.load(l.limit)
	heap.Fix(&l.ranked[s.source.Class], s.index)
}

// free reports whether so much more fits with nothing displaced.
func (l *accounts) free(class Class, more amount) bool {
	if !l.total.plus(more).within(l.limit) {
		return false
	}
	// The first is let in whatever its size, or a small pool would take none.
	return class != Stranger || l.strangers.txs+more.txs == 1 || l.strangers.plus(more).within(l.limit.part(strangersMost))
}

// crowded reports whether over half of the room that the class may use is taken.
func (l *accounts) crowded(class Class) bool {
	return l.total.load(l.limit) > 0.5 || class == Stranger && l.strangers.load(l.limit)*strangersMost > 0.5
}

// victim is the share that must give way to more from the source, or nil if none must.
func (l *accounts) victim(source Source, more amount) *share {
	strangers, trusted := l.largest(Stranger), l.largest(Trusted)
	switch {
	case source.Class == Stranger:
		if l.outweighs(strangers, source, more) {
			return strangers
		}
		if l.strangers.plus(more).within(l.limit.part(strangersLeast)) {
			return trusted
		}
	case strangers != nil && !l.strangers.within(l.limit.part(strangersLeast)):
		return strangers
	case source.Class == Local && trusted == nil:
		return strangers
	case source.Class == Local || l.outweighs(trusted, source, more):
		return trusted
	}
	return nil
}

func (l *accounts) largest(class Class) *share {
	if len(l.ranked[class]) == 0 {
		return nil
	}
	return l.ranked[class][0]
}

// outweighs reports whether s holds more than the source would. A source that holds
// nothing always wins, or a flood under many ids would keep the room by coming first.
func (l *accounts) outweighs(s *share, source Source, more amount) bool {
	held := l.heldBy(source)
	return s != nil && (held.txs == 0 || s.load > held.plus(more).load(l.limit))
}

// place charges e to the source, and returns the entries that it released to make
// room: the newest of their shares, since later transactions may depend on earlier
// ones. If there is no room to be had, it changes nothing.
func (l *accounts) place(source Source, e *entry) (displaced []*entry, ok bool) {
	more := one(e.tx)
	if !more.within(l.limit.minus(l.heldBy(Source{Class: Local}))) {
		return nil, false
	}
	for !l.free(source.Class, more) {
		s := l.victim(source, more)
		if s == nil {
			l.restore(displaced)
			return nil, false
		}
		displaced = append(displaced, s.last)
		l.release(s.last)
	}
	l.charge(l.shareOf(source), e)
	return displaced, true
}

// restore undoes the latest releases.
func (l *accounts) restore(released []*entry) {
	for i := len(released) - 1; i >= 0; i-- {
		l.charge(released[i].share, released[i])
	}
}
