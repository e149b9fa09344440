package adversary

import (
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/sim"
)

const grindTries = 4096

// fork is equivocation where the adversary schedules delivery. In iteration 1 it
// shows one proposal to a few nodes at a time until that value has just a quorum,
// and the other proposal to all the rest. No vote is wasted, so it makes two
// certificates whenever the seats add up to two quorums: the event that the sizing
// bounds. It then does the same for Commits. Later iterations get plain equivocation.
type fork struct {
	tries int
	later equivocate

	values [2]consensus.Value
	kind   consensus.Kind // the step being steered; Terminate once that is over
	bait   [2]*sim.Message
	cursor int // nodes below it have had their bait
}

func (a *fork) Start(w *sim.World) {
	// In a chain, one corruption is kept for a proposer.
	if w.Setup().OnBlocks() {
		corruptAtRandom(w, w.Budget()-1)
	} else {
		corruptAtRandom(w, w.Budget())
	}
	a.later = equivocate{sides: sides(w), iterations: iterations{last: 1}}
	a.values = bits
}

func (a *fork) Act(w *sim.World, heard []*sim.Message) {
	if a.kind == 0 {
		a.prepare(w, heard)
	}
	switch {
	case a.kind == consensus.Terminate:
		a.later.Act(w, heard)
	case w.Now() < readyToVote(w):
		for _, m := range heard {
			if m.Claim().Kind == consensus.Propose {
				w.Delay(m, readyToVote(w)+sim.Delta)
			}
		}
	default:
		a.steer(w)
	}
}

// prepare sees to it that there are proposals for two values.
func (a *fork) prepare(w *sim.World, heard []*sim.Message) {
	a.kind = consensus.Propose
	w.Wake(readyToVote(w))
	if !w.Setup().OnBlocks() {
		// A node proposes the value of the first certificate that it gets.
		for i, side := range a.later.sides {
			inputs := w.Gather(claim(consensus.Input, 1, bits[i]))
			w.Send(inputs, side, w.Now())
			w.Send(inputs, everyone, sim.Delta/2)
		}
		return
	}
	if _, ok := corruptProposer(w, 1); !ok && len(heard) > 0 {
		corruptSenders(w, heard[0])
	}
	corruptAtRandom(w, w.Budget())
	if author, ok := corruptProposer(w, 1); ok {
		a.values = grind(w, author, a.tries)
	} else {
		a.kind = consensus.Terminate
	}
}

// grind returns the two blocks, of those tried, that give corrupt nodes the most seats.
func grind(w *sim.World, author keys.Index, tries int) (best [2]consensus.Value) {
	if !w.Setup().Committee.Sampled() {
		tries = len(best)
	}
	var scores [2]eligibility.Seats
	for nonce := range uint64(tries) {
		value := w.Build(sim.Block{Author: author, Nonce: nonce})
		score := 1 + w.Seats(claim(consensus.Vote, 1, value)) + w.Seats(claim(consensus.Commit, 1, value))
		if score > scores[0] {
			best, scores = [2]consensus.Value{value, best[0]}, [2]eligibility.Seats{score, scores[0]}
		} else if score > scores[1] {
			best[1], scores[1] = value, score
		}
	}
	return best
}

func (a *fork) steer(w *sim.World) {
	if a.kind == consensus.Propose || a.cursor == w.Nodes() {
		if a.advance(w); a.kind == consensus.Terminate {
			return
		}
	}
	first, bait, end := a.cursor, a.bait[1], w.Nodes()
	if have, need := w.Strength(claim(a.kind, 1, a.values[0])), w.Setup().Committee.Quorum; have < need {
		// As many nodes as seats are missing cannot overshoot. Where few nodes win
		// that would take too many turns, so take as many as bring a fifth of them.
		chance, missing := w.Setup().Chance(a.kind), uint64(need-have)
		bait, end = a.bait[0], min(end, first+int(max(missing, missing*chance.Den/chance.Num/5)))
	}
	a.cursor = end
	w.Send(bait, w.Audience(func(node keys.Index) bool { return first <= int(node) && int(node) < end }), w.Now())
}

// advance makes what the last step won the bait of the next.
func (a *fork) advance(w *sim.World) {
	both := true
	for i, value := range a.values {
		c := claim(a.kind, 1, value)
		if a.kind == consensus.Commit {
			// Whatever came of the Commits, the two certificates of Votes are out.
			w.Send(a.bait[i], a.later.sides[i], w.Now())
		}
		a.bait[i], both = w.Gather(c), both && certifiable(w, c)
	}
	a.kind, a.cursor = a.kind+1, 0
	if a.kind == consensus.Terminate || !both {
		for i, side := range a.later.sides {
			w.Send(a.bait[i], side, w.Now())
		}
		a.kind = consensus.Terminate
	}
}
