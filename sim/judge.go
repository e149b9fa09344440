package sim

import (
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// watch notes a certificate of Votes that conflicts with one held before.
func (w *World) watch(v *view, c consensus.Claim) {
	if c.Kind != consensus.Vote || !v.held.Certified(c) {
		return
	}
	first, ok := w.votes[c.Iteration]
	if !ok {
		w.votes[c.Iteration] = c.Value
	} else if first != c.Value && (w.trial.Conflict == 0 || c.Iteration < w.trial.Conflict) {
		w.trial.Conflict = c.Iteration
	}
}

// judge applies the paper's three properties. A node that crashed in a synchronous
// protocol counts as faulty, so it need not decide; if it does, it must be right.
func (w *World) judge() Trial {
	t := w.trial
	var first consensus.Value
	required := w.required()
	for _, v := range w.views {
		for _, c := range v.cohorts {
			value := c.decision.Value
			if value.IsZero() {
				if slices.ContainsFunc(c.members, func(node keys.Index) bool { return w.status[node] == honest }) {
					t.Undecided = true
					t.Iterations = max(t.Iterations, min(c.machine.Iteration(), maxIterations))
				}
				continue
			}
			if first.IsZero() {
				first = value
			}
			block, built := w.blocks[value]
			t.Iterations = max(t.Iterations, c.decision.Iteration)
			t.Inconsistent = t.Inconsistent || value != first
			t.Invalid = t.Invalid || !required.IsZero() && value != required ||
				w.setup.OnBlocks() && (!built || block.Invalid || block.Missing)
		}
	}
	return t
}

// required is the bit that validity demands, or no value if any will do.
func (w *World) required() (value consensus.Value) {
	for i, status := range w.status {
		node := keys.Index(i)
		if status != honest || w.cfg.Broadcast && node != w.cfg.Sender {
			continue
		}
		if !value.IsZero() && w.Input(node) != value {
			return consensus.Value{}
		}
		value = w.Input(node)
	}
	return value
}
