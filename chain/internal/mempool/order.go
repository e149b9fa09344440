package mempool

import (
	"cmp"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

const (
	// A link that a peer contradicts holds for this much longer, or for the second time if that
	// peer is less trusted than the one that gave it. So a false link delays, and never buries.
	disputeTime     = 3 * time.Second
	weakDisputeTime = 15 * time.Second
	// refusedMemory is how many refused transactions are remembered, for those that follow them.
	refusedMemory = 1 << 13
	// maxRuns bounds how many runs of others' transactions are sent again at once.
	maxRuns = 64
)

// A presence is where the transaction of an entry is.
type presence uint8

const (
	waiting presence = iota
	missing          // it has not come, or had to make room; those that follow it wait
	passed           // it needs no waiting for; those that followed it follow its own link
)

// A link keeps an entry behind the one that its first node took before it.
type link struct {
	after       *entry
	state       presence
	followed    bool
	disputeEnds time.Time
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

func (p *Pool) settle(hash consensus.Hash) {
	if gap := p.gaps[hash]; gap != nil {
		gap.state = passed
		delete(p.gaps, hash)
	}
}

// reconsider weighs what an offer says of a waiting transaction's place.
func (p *Pool) reconsider(e *entry, o Offer, now time.Time) {
	holder, before := e.share.source.Class, e.predecessor()
	if o.Source.Class < holder {
		e.disputeEnds = time.Time{}
		p.follow(e, o.After)
		return
	}
	if holder == Local || before == nil || before.hash == o.After {
		return
	}
	if other := p.find(o.After); other != nil && other.state == passed && other.predecessor() == before {
		return
	}
	ends := now.Add(disputeTime)
	if o.Source.Class > holder {
		ends = now.Add(weakDisputeTime)
	}
	if e.disputeEnds.IsZero() || ends.Before(e.disputeEnds) {
		e.disputeEnds = ends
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

// Sweep forgets the gaps that nothing follows. In a pool that is over half full it returns
// the transactions that have been held up since before the cutoff, whose room the missing
// ones may need.
func (p *Pool) Sweep(cutoff time.Time) (stranded []consensus.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, held := p.sort(nil)
	needed := map[consensus.Hash]*entry{}
	for _, e := range held {
		if before := e.predecessor(); before != nil && before.state == missing {
			needed[before.hash] = before
		}
		if e.added.Before(cutoff) && p.total.load(p.limit) > 0.5 {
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
	now, mark := time.Now(), p.tick()
	ready = make([]*entry, 0, len(p.queue))
	var behind map[*entry][]*entry
	var next []*entry
	for _, e := range p.queue {
		if !e.disputeEnds.IsZero() && now.After(e.disputeEnds) {
			e.after, e.disputeEnds = nil, time.Time{}
		}
		if before := e.predecessor(); before != nil && before.mark != mark {
			if behind == nil {
				behind = map[*entry][]*entry{}
			}
			behind[before] = append(behind[before], e)
			continue
		}
		for next = append(next, e); len(next) > 0; {
			e, next = next[len(next)-1], next[:len(next)-1]
			if e.mark, next = mark, append(next, behind[e]...); skip == nil || !skip(e) {
				ready = append(ready, e)
			}
		}
	}
	if behind != nil {
		held = slices.DeleteFunc(slices.Clone(p.queue), func(e *entry) bool { return e.mark == mark })
	}
	return ready, held
}

// runs gathers entries into as few runs as keep their links.
type runs struct {
	list []engine.TxRun
	ends map[*entry]int // the place of the run that ends in each
}

// add reports false if the entry would need a run beyond the limit, unless it is forced.
func (r *runs) add(e *entry, forced bool) bool {
	before := e.predecessor()
	i, ok := r.ends[before]
	if !ok {
		if len(r.list) >= maxRuns && !forced {
			return false
		}
		if i = len(r.list); i == 0 {
			r.ends = map[*entry]int{}
		}
		r.list = append(r.list, engine.TxRun{After: e.predecessorHash()})
	}
	delete(r.ends, before)
	r.ends[e], r.list[i].Txs = i, append(r.list[i].Txs, e.tx)
	return true
}
