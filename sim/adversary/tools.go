package adversary

import (
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/sim"
)

var (
	everyone sim.Audience
	bits     = [2]consensus.Value{consensus.BitValue(0), consensus.BitValue(1)}
)

func claim(kind consensus.Kind, r consensus.Iteration, value consensus.Value) consensus.Claim {
	return consensus.Claim{Kind: kind, Iteration: r, Value: value}
}

func bitOf(value consensus.Value) consensus.Bit {
	bit, _ := value.Bit()
	return bit
}

func opposite(value consensus.Value) consensus.Value { return bits[1-bitOf(value)] }

func isPhaseKing(w *sim.World) bool { return w.Setup().Committee.Protocol == eligibility.PhaseKing }

// certifiable reports whether the adversary has the tickets for a certificate.
func certifiable(w *sim.World, c consensus.Claim) bool {
	return w.Strength(c) >= w.Setup().Threshold(c.Kind)
}

func randomNode(w *sim.World) keys.Index { return keys.Index(w.Rand().IntN(w.Nodes())) }

// randomSteps is a time from least to most steps, in halves, so that it falls both on and between rounds.
func randomSteps(w *sim.World, least, most int) time.Duration {
	return time.Duration(2*least+w.Rand().IntN(2*(most-least)+1)) * sim.Delta / 2
}

func randomShare(w *sim.World, share float64) sim.Audience {
	return w.Audience(func(keys.Index) bool { return w.Rand().Float64() < share })
}

func corruptAtRandom(w *sim.World, nodes int) {
	for left := max(0, w.Budget()-nodes); w.Budget() > left; {
		w.Corrupt(randomNode(w))
	}
}

// corruptSenders reports whether the budget covered them all.
func corruptSenders(w *sim.World, m *sim.Message) bool {
	for _, sender := range m.Senders() {
		if !w.Corrupt(sender) {
			return false
		}
	}
	return true
}

// commonInput is the bit that all nodes start with, or no value.
func commonInput(w *sim.World) consensus.Value {
	for i := range w.Nodes() {
		if w.Input(keys.Index(i)) != w.Input(0) {
			return consensus.Value{}
		}
	}
	return w.Input(0)
}

// sides cuts the network in two, along the inputs if they differ: side b leans to bit b.
func sides(w *sim.World) [2]sim.Audience {
	byInput := !w.Setup().OnBlocks() && commonInput(w).IsZero()
	ones := w.Audience(func(node keys.Index) bool {
		if byInput {
			return w.Input(node) == bits[1]
		}
		return node%2 == 1
	})
	return [2]sim.Audience{ones.Others(), ones}
}

// corruptProposer finds a corrupt node that may propose a block in the iteration.
// The ticket names no block, so any hash will do to ask.
func corruptProposer(w *sim.World, r consensus.Iteration) (keys.Index, bool) {
	senders := w.Draw(claim(consensus.Propose, r, consensus.HashValue(consensus.Hash{}))).Senders()
	if len(senders) == 0 {
		return 0, false
	}
	return senders[0], true
}

// readyToVote is how long into iteration 1 a node votes as soon as it has a proposal.
// In a chain it waits two steps past the window, if it has refused a better one.
func readyToVote(w *sim.World) time.Duration {
	if w.Setup().OnBlocks() {
		return 3 * sim.Delta
	}
	return sim.Delta
}

// An iterations tells an attack, once, of each iteration that honest nodes reach.
type iterations struct{ last consensus.Iteration }

func (i *iterations) next(w *sim.World) (consensus.Iteration, bool) {
	fresh := w.Iteration() > i.last
	i.last = w.Iteration()
	return i.last, fresh
}
