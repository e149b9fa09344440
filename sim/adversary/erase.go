package adversary

import (
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/sim"
)

// erase is the strongly adaptive adversary of the paper's first lower bound
// (sec:lower-bound-expected). When fewer nodes speak than it may corrupt, it decides
// who hears what. With mixed inputs it lets each side hear only its own bit. With one
// input it erases the votes for it, then every honest proposal until a corrupt node
// can propose the other bit.
type erase struct {
	sides [2]sim.Audience
	input consensus.Value // the common one, if any
	iterations
}

func (a *erase) Start(w *sim.World) {
	a.sides = sides(w)
	if !w.Setup().Broadcast {
		a.input = commonInput(w)
	}
}

func (a *erase) Act(w *sim.World, heard []*sim.Message) {
	if r, fresh := a.next(w); fresh && !a.input.IsZero() {
		if r == 2 {
			// More corrupt nodes win a proposal sooner. The rest is for erasing.
			corruptAtRandom(w, w.Budget()/2)
		}
		w.Send(w.Draw(claim(consensus.Propose, r, opposite(a.input))), everyone, w.Now())
	}
	voted := map[consensus.Value]bool{}
	for _, m := range heard {
		if m.Claim().Kind == consensus.Vote && !m.Relay() {
			voted[m.Claim().Value] = true
		}
	}
	for _, m := range heard {
		c := m.Claim()
		side := a.sides[bitOf(c.Value)]
		switch {
		case m.Relay():
		case c.Kind == consensus.Propose:
			remove(w, m)
		case c.Kind == consensus.Send:
			remove(w, m)
			w.Send(w.Draw(claim(consensus.Send, 0, bits[1])), a.sides[1], w.Now())
		case c.Kind == consensus.Vote && c.Value == a.input:
			remove(w, m)
		case c.Kind == consensus.Vote && len(voted) > 1:
			remove(w, m)
			w.Send(w.Gather(c), side, w.Now())
		case c.Kind == consensus.Commit:
			w.Send(w.Gather(c), side, w.Now())
		}
	}
}

func remove(w *sim.World, m *sim.Message) {
	corruptSenders(w, m)
	w.Erase(m)
}
