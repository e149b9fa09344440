package mempool

import (
	"cmp"
	"container/heap"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
)

// Oldest returns the oldest transactions of each source, with their hashes: at most
// count whose costs fit in room, and none without those that it follows. If not all fit, the node's
// clients and each trusted peer get equal parts, and strangers what is left or a
// sixteenth. One that could never fit does not hold up the rest.
func (p *Pool) Oldest(count, room int, cost func(tx []byte) int) (txs [][]byte, hashes []consensus.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	chosen := p.choose(amount{count, room}, cost)
	txs, hashes = make([][]byte, len(chosen)), make([]consensus.Hash, len(chosen))
	for i, e := range chosen {
		txs[i], hashes[i] = e.tx, e.hash
	}
	return txs, hashes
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
	c.ready = c.mark - 1
	friends, strangers := heapOf(p.ranked[Local], p.ranked[Trusted]), heapOf(p.ranked[Stranger])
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
// another share. That room goes to the oldest of the friends' that are next.
func (c *choice) inOrder(ready []*entry, kept uint64) []*entry {
	isNext := func(e *entry) bool {
		before := e.predecessor()
		for before != nil && c.cost(before.tx) > c.block.bytes {
			before = before.predecessor()
		}
		return before == nil || before.mark == kept
	}
	var freed amount
	for _, e := range ready {
		if e.mark == c.mark && isNext(e) {
			e.mark = kept
		} else if e.mark == c.mark {
			freed = freed.plus(amount{1, c.cost(e.tx)})
		}
	}
	if freed.txs > 0 {
		freed = freed.plus(c.left)
	}
	for _, e := range ready {
		if freed.txs == 0 {
			break
		}
		if need := (amount{1, c.cost(e.tx)}); e.mark != kept && e.share.source.Class != Stranger && need.within(freed) && isNext(e) {
			e.mark, freed = kept, freed.minus(need)
		}
	}
	return slices.DeleteFunc(ready, func(e *entry) bool { return e.mark != kept })
}

// A choice is a block being filled. The entries in it bear its mark, and those that it may take
// the mark ready.
type choice struct {
	block, left amount
	cost        func(tx []byte) int
	ready, mark uint64
}

// serve takes one transaction from the source at the top of the heap, and returns
// what it cost. A source whose next does not fit leaves the heap, to keep its order.
func (c *choice) serve(l *sourceHeap, allowed amount) amount {
	head := &(*l)[0]
	for ; head.next != nil; head.next = head.next.next {
		e := head.next
		need := amount{1, c.cost(e.tx)}
		if e.mark != c.ready || need.bytes > c.block.bytes {
			continue
		}
		if !need.within(allowed) || !need.within(c.left) {
			break
		}
		e.mark, c.left = c.mark, c.left.minus(need)
		head.next, head.served = e.next, head.served+need.load(c.block)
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
	next   *entry
	served float64
	since  uint64
}

func heapOf(classes ...ranking) (l sourceHeap) {
	for _, shares := range classes {
		for _, s := range shares {
			l = append(l, heapEntry{next: s.first, since: s.since})
		}
	}
	heap.Init(&l)
	return l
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
