package engine

import (
	"fmt"
	"maps"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
)

const (
	// keptIterations is for how many past iterations loose tickets are kept. A node
	// that is further behind needs only certificates.
	keptIterations = 8
	// thinningPeriod is how many iterations pass between two rewritings of a journal.
	thinningPeriod = 4
)

// A Rewriter is a Journal from which a stalled height can drop the blocks and
// certificates that it no longer needs.
type Rewriter interface {
	// Rewrite replaces the instance's records, durably. A crash leaves either all of
	// the old ones or all of the new.
	Rewrite(consensus.Instance, []consensus.Record) error
}

// prune bounds the pool of an instance that has come to a new iteration.
func (e *Engine) prune() {
	p := e.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if e.pruned = p.iteration; e.cfg.Setup.Synchronous() || p.iteration == 1 {
		return
	}
	if p.iteration > keptIterations {
		p.oldest = p.iteration - keptIterations
		p.held.Prune(p.oldest)
	}
	if !e.cfg.Setup.OnBlocks() {
		return
	}
	keep := p.held.KeepBlocks(p.iteration, e.attempts)
	keepOnly(keep, p.blocks)
	keepOnly(keep, e.journaled)
	keepOnly(keep, e.wanted)
}

func keepOnly[T any](keep map[consensus.Value]bool, m map[consensus.Value]T) {
	maps.DeleteFunc(m, func(block consensus.Value, _ T) bool { return !keep[block] })
}

// tidy prunes once in each iteration, and now and then thins the journal to match.
func (e *Engine) tidy() error {
	if e.pool.iteration == e.pruned {
		return nil
	}
	e.prune()
	journal, ok := e.cfg.Journal.(Rewriter)
	if !ok || !e.voting() || !e.cfg.Setup.OnBlocks() || e.pruned-e.thinned < thinningPeriod || e.pruned <= consensus.BindingIterations+1 {
		return nil
	}
	e.thinned = e.pruned
	records, err := e.cfg.Journal.Records(e.cfg.Setup.Instance)
	if err == nil {
		err = journal.Rewrite(e.cfg.Setup.Instance, thin(records, maps.Clone(e.journaled)))
	}
	if err != nil {
		return fmt.Errorf("thinning the journal: %w", err)
	}
	return nil
}

// thin leaves the lock, the latest entry and one copy of each of the blocks. It keeps
// every attempt, since a node that met a ticket of its own that it had forgotten
// would take it for a twin's.
func thin(records []consensus.Record, blocks map[consensus.Value]bool) (kept []consensus.Record) {
	var entered, locked bool
	for _, r := range slices.Backward(records) {
		switch {
		case r.Attempt.IsZero() && entered:
			continue
		case r.Attempt.IsZero():
			entered = true
		case r.Attempt.Kind == consensus.Commit && locked:
			r.Certificate = consensus.Certificate{}
		case r.Attempt.Kind == consensus.Commit:
			locked = true
		}
		if r.Block != nil && blocks[r.Attempt.Value] {
			delete(blocks, r.Attempt.Value)
		} else {
			r.Block = nil
		}
		kept = append(kept, r)
	}
	slices.Reverse(kept)
	return kept
}

// stale reports a claim whose iteration the pool has forgotten.
func (p *Pool) stale(c consensus.Claim) bool {
	return c.Iteration < p.oldest && c.Kind != consensus.Terminate
}
