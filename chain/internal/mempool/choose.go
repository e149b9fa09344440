package mempool

import (
	"cmp"
	"container/heap"
	"slices"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
)

// Oldest returns the oldest transactions of each source, with their hashes: at most
// count whose costs fit in room, and none without those that it follows. If not all fit, the node's
// clients and each trusted peer get equal parts, and strangers what is left or a
// sixteenth. One that could never fit does not hold up the rest.
func (p *Pool) Oldest(count, room int, cost func(tx []byte) int) (txs [][]byte, hashes []consensus.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	chosen := friendsBarriersFirst(p.choose(amount{count, room}, cost))
	txs, hashes = make([][]byte, len(chosen)), make([]consensus.Hash, len(chosen))
	for i, e := range chosen {
		txs[i], hashes[i] = e.tx, e.hash
	}
	return txs, hashes
}

// friendsBarriersFirst leaves strangers only the places for barriers that others do not need.
func friendsBarriersFirst(chosen []*entry) []*entry {
	left := block.MaxBarriers
	for _, e := range chosen {
		if e.barrier && e.share.source.Class != Stranger {
			left--
		}
	}
	return slices.DeleteFunc(chosen, func(e *entry) bool {
		if !e.barrier || e.share.source.Class != Stranger {
			return false
		}
		left--
		return left < 0
	})
}

func (p *Pool) choose(block amount, cost func(tx []byte) int) []*entry {
	var all amount
	ready, _ := p.sort(func(e *entry) bool {
		need := cost(e.tx)
		if need <= block.bytes {
			all = all.plus(amount{1, need})
		}
		return need > block.bytes
	})
	if all.within(block) {
		return ready
	}
	c := choice{block: block, left: block, cost: cost, mark: p.tick()}
	friends, strangers := p.heapsOf(ready)
	// Each friend has a turn before the strangers' part is set aside, or a transaction
	// that needs nearly a whole block would never get one.
	for len(friends) > 0 && friends[0].served == 0 {
		c.serve(&friends, c.left)
	}
	early := slices.Clone(strangers)
	for part := block.part(strangersLeast); len(early) > 0; {
		part = part.minus(c.serve(&early, part))
	}
	for _, l := range []*sourceHeap{&friends, &strangers} {
		for len(*l) > 0 {
			c.serve(l, c.left)
		}
	}
	return c.inOrder(ready, p.tick())
}

// inOrder leaves out what was chosen without the entry that it follows, which may be in
// another share. That room goes to the oldest that are next: friends' to friends and strangers'
// to strangers, and then to any.
func (c *choice) inOrder(ready []*entry, kept uint64) []*entry {
	isNext := func(e *entry) bool {
		before := e.predecessor()
		for before != nil && c.cost(before.tx) > c.block.bytes {
			before = before.predecessor()
		}
		return before == nil || before.mark == kept
	}
	var friends, strangers amount
	freedFor := [Classes]*amount{Local: &friends, Trusted: &friends, Stranger: &strangers}
	for _, e := range ready {
		if e.mark == c.mark && isNext(e) {
			e.mark = kept
		} else if freed := freedFor[e.share.source.Class]; e.mark == c.mark {
			*freed = freed.plus(amount{1, c.cost(e.tx)})
		}
	}
	refill := func() {
		for _, e := range ready {
			freed, need := freedFor[e.share.source.Class], amount{1, c.cost(e.tx)}
			if e.mark != kept && need.within(*freed) && isNext(e) {
				e.mark, *freed = kept, freed.minus(need)
			}
		}
	}
	if friends.txs+strangers.txs > 0 {
		refill()
		friends, freedFor[Stranger] = friends.plus(strangers).plus(c.left), &friends
		refill()
	}
	return slices.DeleteFunc(ready, func(e *entry) bool { return e.mark != kept })
}

// A choice is a block being filled. The entries in it bear its mark.
type choice struct {
	block, left amount
	cost        func(tx []byte) int
	mark        uint64
}

// serve takes one transaction from the source at the top of the heap, and returns
// what it cost. A source whose next does not fit leaves the heap, to keep its order.
func (c *choice) serve(l *sourceHeap, allowed amount) amount {
	head := &(*l)[0]
	for ; len(head.ready) > 0; head.ready = head.ready[1:] {
		e := head.ready[0]
		if e.mark == c.mark {
			continue
		}
		need := amount{1, c.cost(e.tx)}
		if !need.within(allowed) || !need.within(c.left) {
			break
		}
		e.mark, c.left = c.mark, c.left.minus(need)
		head.ready, head.served = head.ready[1:], head.served+need.load(c.block)
		heap.Fix(l, 0)
		return need
	}
	heap.Pop(l)
	return amount{}
}

// A sourceHeap is a heap of sources, with the least served on top. Of equals, the one that
// blocks have passed over for longest comes first.
type sourceHeap []heapEntry

type heapEntry struct {
	ready  []*entry
	served float64
	since  uint64
}

// heapsOf parts the entries by source. They keep the order of their links, and not that of
// their coming, or a source could spend each turn on those that follow a later one of its own.
func (p *Pool) heapsOf(ready []*entry) (friends, strangers sourceHeap) {
	var byClass [Classes]sourceHeap
	for class, shares := range p.ranked {
		byClass[class] = make(sourceHeap, len(shares))
	}
	for _, e := range ready {
		source := &byClass[e.share.source.Class][e.share.index]
		source.ready, source.since = append(source.ready, e), e.share.since
	}
	idle := func(source heapEntry) bool { return len(source.ready) == 0 }
	friends = slices.DeleteFunc(append(byClass[Local], byClass[Trusted]...), idle)
	strangers = slices.DeleteFunc(byClass[Stranger], idle)
	heap.Init(&friends)
	heap.Init(&strangers)
	return friends, strangers
}

func (l sourceHeap) Len() int      { return len(l) }
func (l sourceHeap) Swap(i, j int) { l[i], l[j] = l[j], l[i] }
func (l *sourceHeap) Push(x any)   { *l = append(*l, x.(heapEntry)) }

func (l sourceHeap) Less(i, j int) bool {
	return cmp.Or(cmp.Compare(l[i].served, l[j].served), cmp.Compare(l[i].since, l[j].since)) < 0
}

func (l *sourceHeap) Pop() any {
	*l = (*l)[:len(*l)-1]
	return nil
}
