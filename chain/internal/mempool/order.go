package mempool

import (
	"cmp"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/tombola-bft/tombola/consensus"
)

// refusedMemory is how many refused or dropped transactions are remembered, for those that follow them.
const refusedMemory = 1 << 13

// A presence is where the transaction of an entry is.
type presence uint8

const (
	waiting presence = iota
	missing          // it has not come, or had to make room; those that follow it wait
	passed           // it needs no waiting for; those that followed it follow its own link
)

// A link keeps an entry behind the one that its first node took before it.
type link struct {
	after    *entry
	state    presence
	followed bool
	// fromStranger tells who gave the link of an entry that has since become local.
	fromStranger bool
	dispute
}

// order holds the entries that are only there to be followed.
type order struct {
	gaps    map[consensus.Hash]*entry // the missing
	refused *simplelru.LRU[consensus.Hash, *entry]
	// unchecked are new gaps, which may be for transactions that a block has already.
	unchecked []consensus.Hash
	lastLocal *entry
}

func newOrder() order {
	refused, _ := simplelru.NewLRU[consensus.Hash, *entry](refusedMemory, nil) // only a size below 1 fails
	return order{gaps: map[consensus.Hash]*entry{}, refused: refused}
}

// predecessor is the waiting or missing entry that e follows, or nil.
func (e *entry) predecessor() *entry {
	found := e.after
	for found != nil && found.state == passed {
		found = found.after
	}
	for step := e; step.after != found; {
		step, step.after = step.after, found
	}
	if found == e {
		e.after, found = nil, nil
	}
	return found
}

func (e *entry) predecessorHash() (hash consensus.Hash) {
	if before := e.predecessor(); before != nil {
		hash = before.hash
	}
	return hash
}

// pass links only to an entry that has not passed, so the passed never form a cycle.
func (e *entry) pass() {
	e.predecessor()
	e.state = passed
}

// find returns the entry that stands for a transaction, or nil.
func (p *Pool) find(hash consensus.Hash) *entry {
	e := cmp.Or(p.entries[hash], p.gaps[hash])
	if e == nil {
		e, _ = p.refused.Peek(hash)
	}
	return e
}

func (p *Pool) follow(e *entry, after consensus.Hash) {
	if e.after = nil; after == (consensus.Hash{}) || after == e.hash {
		return
	}
	if e.after = p.find(after); e.after == nil {
		e.after = &entry{hash: after, link: link{state: missing}}
		p.gaps[after], p.unchecked = e.after, append(p.unchecked, after)
	}
	if before := e.predecessor(); before != nil {
		before.followed = true
	}
}

// arrive has those that waited for a new entry, which has no link yet, follow it.
func (p *Pool) arrive(e *entry) {
	p.refused.Remove(e.hash)
	if gap := p.gaps[e.hash]; gap != nil {
		gap.state, gap.after, e.followed = passed, e, true
		delete(p.gaps, e.hash)
	}
}

// lose turns an entry that leaves into a gap.
func (p *Pool) lose(e *entry) {
	if e.state, e.after = missing, nil; e.followed {
		p.gaps[e.hash] = e
	}
}

// settle has nothing wait any longer for a transaction that is in a block, or for what it was
// said to follow when it was refused.
func (p *Pool) settle(hash consensus.Hash) {
	if e, ok := p.refused.Peek(hash); ok {
		e.after = nil
	}
	if gap := p.gaps[hash]; gap != nil {
		gap.state = passed
		delete(p.gaps, hash)
	}
}

// Refuse notes that gossip was turned down for good, so that nothing waits for it.
func (p *Pool) Refuse(o Offer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.entries[o.Hash] != nil {
		return
	}
	e := &entry{hash: o.Hash}
	p.arrive(e)
	p.follow(e, o.After)
	e.pass()
	p.refused.Add(o.Hash, e)
}

// Seen reports whether a transaction is waiting, or was lately refused.
func (p *Pool) Seen(hash consensus.Hash) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.entries[hash] != nil || p.refused.Contains(hash)
}

// PastRefused returns the hash, or if that is of a refused transaction, what it followed. A
// peer would wait in vain for one that this node never passes on.
func (p *Pool) PastRefused(hash consensus.Hash) consensus.Hash {
	p.mu.Lock()
	defer p.mu.Unlock()
	if e := p.find(hash); e != nil && e.state == passed {
		return e.predecessorHash()
	}
	return hash
}

// CloseGaps ends the wait for transactions that earlier blocks have.
func (p *Pool) CloseGaps(hashes []consensus.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, hash := range hashes {
		p.settle(hash)
	}
}

// NewGaps returns the transactions that have come to be waited for since the last call. A
// block may have had them before, so ask the ledger.
func (p *Pool) NewGaps() (hashes []consensus.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	hashes, p.unchecked = p.unchecked, nil
	return hashes
}

// Sweep forgets the gaps that nothing follows. Where room is short it returns the
// transactions that have been held up since before the cutoff, as the missing ones may need it.
func (p *Pool) Sweep(cutoff time.Time) (stranded []consensus.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, held := p.sort(nil)
	needed := map[consensus.Hash]*entry{}
	// What follows a refused transaction may be yet to come.
	for _, e := range append(p.refused.Values(), held...) {
		if before := e.predecessor(); before != nil && before.state == missing {
			needed[before.hash] = before
		}
	}
	for _, e := range held {
		if e.added.Before(cutoff) && p.crowded(e.share.source.Class) {
			stranded = append(stranded, e.hash)
		}
	}
	for hash, gap := range p.gaps {
		if needed[hash] == nil {
			gap.state = passed
		}
	}
	p.gaps = needed
	return stranded
}

// sort returns the entries that a block may take, each after the one that it follows and
// otherwise by arrival. The rest are held up. It leaves out those for which skip is true, as
// if they had passed.
func (p *Pool) sort(skip func(*entry) bool) (ready, held []*entry) {
	p.compact()
	now, cut := time.Now(), false
	ready, held = p.trace(now)
	for _, e := range held {
		cut = e.cutAt(e.weakEnds, now) || cut
	}
	if cut {
		ready, held = p.trace(now)
	}
	if skip != nil {
		ready = slices.DeleteFunc(ready, skip)
	}
	return ready, held
}

// trace follows the links from the entries that wait for none.
func (p *Pool) trace(now time.Time) (ready, held []*entry) {
	mark := p.tick()
	ready = make([]*entry, 0, len(p.queue))
	var behind map[*entry][]*entry
	var next []*entry
	for _, e := range p.queue {
		e.cutAt(e.ends, now)
		if before := e.predecessor(); before != nil && before.mark != mark {
			if behind == nil {
				behind = map[*entry][]*entry{}
			}
			behind[before] = append(behind[before], e)
			continue
		}
		for next = append(next, e); len(next) > 0; {
			e, next = next[len(next)-1], next[:len(next)-1]
			e.mark, ready, next = mark, append(ready, e), append(next, behind[e]...)
		}
	}
	if behind != nil {
		held = slices.DeleteFunc(slices.Clone(p.queue), func(e *entry) bool { return e.mark == mark })
	}
	return ready, held
}
