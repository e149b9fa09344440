package height

import (
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

type trimmable interface {
	ForgetBelow(consensus.Instance) error
	Instances() []consensus.Instance
}

// journal always keeps the last height at which the node spoke. If the block store
// is then lost, the node knows not to vote again on the heights that it has
// forgotten. Only Runner.Next uses it, and floor never changes.
type journal struct {
	engine.Journal
	// floor is the last height at which the node had spoken when it started.
	floor  consensus.Instance
	latest consensus.Instance
}

func newJournal(inner engine.Journal) *journal {
	j := &journal{Journal: inner}
	if f, ok := inner.(trimmable); ok {
		j.floor = slices.Max(append(f.Instances(), 0))
	}
	return j
}

func (j *journal) Append(height consensus.Instance, records []consensus.Record) error {
	j.latest = height
	return j.Journal.Append(height, records)
}

// Rewrite is part of engine.Rewriter. A journal that cannot keeps all that it has.
func (j *journal) Rewrite(height consensus.Instance, records []consensus.Record) error {
	if r, ok := j.Journal.(engine.Rewriter); ok {
		return r.Rewrite(height, records)
	}
	return nil
}

func (j *journal) trim() error {
	if f, ok := j.Journal.(trimmable); ok && j.latest > 0 {
		return f.ForgetBelow(j.latest)
	}
	return nil
}
