package mempool

import (
	"cmp"
	"container/heap"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
)

// Oldest returns the oldest transactions of each source, with their hashes: at most
// count whose costs fit in room, in order of arrival. If not all fit, the node's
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

// choose may return the queue itself.
func (p *Pool) choose(block amount, cost func(tx []byte) int) []*entry {
	p.compact()
	if p.allFit(block, cost) {
		return p.queue
	}
	c := choice{block: block, left: block, cost: cost, mark: p.tick()}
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
	chosen := make([]*entry, 0, block.txs-c.left.txs)
	for _, e := range p.queue {
		if len(chosen) == cap(chosen) {
			break
		}
		if e.mark == c.mark {
			chosen = append(chosen, e)
		}
	}
	return chosen
}

func (p *Pool) allFit(block amount, cost func(tx []byte) int) bool {
	if !p.total.within(block) {
		return false
	}
	for _, e := range p.queue {
		if block.bytes -= cost(e.tx); block.bytes < 0 {
			return false
		}
	}
	return true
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
	for ; head.next != nil; head.next = head.next.next {
		e := head.next
		need := amount{1, c.cost(e.tx)}
		if e.mark == c.mark || need.bytes > c.block.bytes {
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
