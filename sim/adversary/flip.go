package adversary

import (
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/sim"
)

// flip corrupts whoever speaks and has them say the opposite, to half the network,
// ahead of what they said first. It wins wherever a seat for one value is a seat
// for the other.
type flip struct {
	sides  [2]sim.Audience
	rivals map[consensus.Value]consensus.Value // of blocks
	// A chain's Propose ticket is good for any block, so in half its trials the
	// whole budget is spent on proposers.
	proposersOnly bool
}

func (a *flip) Start(w *sim.World) {
	a.rivals = map[consensus.Value]consensus.Value{}
	a.proposersOnly = w.Setup().OnBlocks() && w.Rand().IntN(2) == 0
	a.sides = sides(w)
}

func (a *flip) Act(w *sim.World, heard []*sim.Message) {
	for i, m := range heard {
		c := m.Claim()
		switch {
		case m.Relay() || c.Kind == consensus.Status || c.Kind == consensus.Terminate:
			// No rule reads these values, so they are not worth a corruption.
		case c.Kind == consensus.Input && w.Budget() > int(w.Setup().Committee.Quorum):
			// A budget that can buy a quorum is kept for one.
		case !w.Setup().OnBlocks():
			corruptSenders(w, m)
			if last := i+1 == len(heard) || heard[i+1].Claim() != c || heard[i+1].Relay(); last {
				a.answer(w, c, opposite(c.Value))
			}
		case c.Kind == consensus.Propose:
			a.repropose(w, m)
		default:
			if !a.proposersOnly {
				corruptSenders(w, m)
			}
			if rival, ok := a.rivals[c.Value]; ok {
				a.answer(w, c, rival)
			}
		}
	}
}

func (a *flip) repropose(w *sim.World, m *sim.Message) {
	c := m.Claim()
	for _, author := range m.Senders() {
		if w.Corrupt(author) {
			rival := w.Build(sim.Block{Author: author, Nonce: uint64(c.Iteration)})
			a.rivals[c.Value] = rival
			w.Send(w.Draw(claim(c.Kind, c.Iteration, rival)).Only(author), a.sides[0], w.Now())
		}
	}
}

func (a *flip) answer(w *sim.World, said consensus.Claim, rival consensus.Value) {
	quorum, commit := w.Setup().Committee.Quorum, claim(consensus.Commit, said.Iteration, rival)
	if w.Seats(commit) >= quorum {
		w.Send(w.Draw(commit), a.sides[0], w.Now())
		w.Send(w.Gather(claim(consensus.Commit, said.Iteration, said.Value)), a.sides[1], w.Now())
		return
	}
	flipped := claim(said.Kind, said.Iteration, rival)
	// A whole flipped quorum shows that Commits will flip too. Sending it would only
	// keep honest nodes from committing, and so from showing who may.
	if said.Kind == consensus.Vote && !isPhaseKing(w) && w.Seats(flipped) >= quorum {
		return
	}
	w.Send(w.Draw(flipped), a.sides[0], w.Now())
}
