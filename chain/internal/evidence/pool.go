// Package evidence remembers the offences that a node knows of, until a block reports them
// and for its operator. It touches nothing but its own memory. Evidence needs no gossip,
// since both of an offender's tickets are relayed.
package evidence

import (
	"slices"
	"sync"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
)

// capacity bounds what waits for a block, and what is remembered for operators.
const capacity = 1024

// A Pool holds the latest offences, one for each validator and height. It is safe for
// concurrent use.
type Pool struct {
	accused func(block.Evidence)

	mu      sync.Mutex // guards entries
	entries []entry
}

type entry struct {
	block.Evidence
	committed bool
}

// NewPool returns one that tells accused, unless it is nil, of each offence once.
func NewPool(accused func(block.Evidence)) *Pool { return &Pool{accused: accused} }

// Equivocated is the engine's hook of that name. Two proposals are no offence.
func (p *Pool) Equivocated(instance *consensus.Setup, first, second consensus.Verified) {
	if kind := first.Claim().Kind; kind == consensus.Vote || kind == consensus.Commit {
		p.add(entry{Evidence: validity.EvidenceOf(instance, first, second)})
	}
}

// Committed notes the evidence of a final block.
func (p *Pool) Committed(b *block.Block) {
	for _, e := range b.Evidence {
		p.add(entry{e, true})
	}
}

func (p *Pool) add(e entry) {
	if p.insert(e) && p.accused != nil {
		p.accused(e.Evidence)
	}
}

// insert reports whether the offence is new.
func (p *Pool) insert(e entry) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	offence := validity.OffenceOf(e.Evidence)
	if i := slices.IndexFunc(p.entries, func(old entry) bool { return validity.OffenceOf(old.Evidence) == offence }); i >= 0 {
		if e.committed {
			p.entries[i] = e
		}
		return false
	}
	if len(p.entries) == capacity {
		p.entries = slices.Delete(p.entries, 0, 1)
	}
	p.entries = append(p.entries, e)
	return true
}

// All returns the offences, the oldest first.
func (p *Pool) All() []block.Evidence { return p.list(func(entry) bool { return true }) }

// Pending returns those that it has seen in no block, of heights before this one.
func (p *Pool) Pending(height consensus.Instance) []block.Evidence {
	return p.list(func(e entry) bool {
		return !e.committed && e.Height < height && height-e.Height <= block.MaxEvidenceAge
	})
}

func (p *Pool) list(keep func(entry) bool) (list []block.Evidence) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.entries {
		if keep(e) {
			list = append(list, e.Evidence)
		}
	}
	return list
}
