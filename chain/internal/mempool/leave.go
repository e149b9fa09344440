package mempool

import (
	"errors"
	"fmt"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
)

// These are how many dropped transactions are remembered. The node's own have a memory to
// themselves, which no flood of gossip can flush.
const (
	droppedLocal  = 1 << 16
	droppedGossip = 1 << 13
)

var errDisplaced = fmt.Errorf("%w, and it had to make room", ErrFull)

// dropped remembers why transactions left without a block.
type dropped struct {
	local, gossip *simplelru.LRU[consensus.Hash, error]
}

func newDropped() (d dropped) {
	// Only a size below 1 fails.
	d.local, _ = simplelru.NewLRU[consensus.Hash, error](droppedLocal, nil)
	d.gossip, _ = simplelru.NewLRU[consensus.Hash, error](droppedGossip, nil)
	return d
}

func (d dropped) add(e *entry, why error) {
	if e.share.source.Class == Local {
		d.local.Add(e.hash, why)
	} else {
		d.gossip.Add(e.hash, why)
	}
}

// State tells where a transaction stands if it is in no block, and why if it was dropped.
func (p *Pool) State(hash consensus.Hash) (state app.TxState, reason error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.entries[hash] != nil {
		return app.TxWaiting, nil
	}
	for _, memory := range [...]*simplelru.LRU[consensus.Hash, error]{p.dropped.local, p.dropped.gossip} {
		if why, ok := memory.Peek(hash); ok {
			return app.TxDropped, why
		}
	}
	return app.TxUnknown, nil
}

// Commit takes out the transactions of a block. Any who wait for hashes[i] get receipt(i).
func (p *Pool) Commit(hashes []consensus.Hash, receipt func(i int) app.Receipt) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, hash := range hashes {
		p.settle(hash)
		if e := p.entries[hash]; e != nil {
			if e.state, e.after = passed, nil; e.wait != nil {
				e.wait.Result = receipt(i)
			}
			p.remove(e)
		}
	}
	p.compact()
}

// Drop takes transactions out for a reason. Those that followed them move up.
func (p *Pool) Drop(hashes []consensus.Hash, why func(i int) error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, hash := range hashes {
		if e := p.entries[hash]; e != nil {
			reason := why(i)
			if p.dropped.add(e, reason); e.wait != nil {
				e.wait.Err = reason
			}
			// One that lacked only room is still to come.
			if errors.Is(reason, ErrFull) {
				p.lose(e)
			} else {
				e.pass()
				p.refused.Add(hash, e)
			}
			p.remove(e)
		}
	}
	p.compact()
}

func (p *Pool) remove(e *entry) {
	e.share.since = p.tick()
	p.release(e)
	if p.forget(e); e.wait != nil {
		close(e.wait.Done)
		e.wait = nil
	}
}
