package adversary

import (
	"slices"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/sim"
)

// withhold, in the synchronous protocols, gets only some nodes to vote or commit,
// so that honest tickets fall short and it alone can complete the certificate. It
// reveals that in a later round, to one side.
type withhold struct {
	sides [2]sim.Audience
	iterations
	kept []*sim.Message
	now  time.Duration
}

func (a *withhold) Start(w *sim.World) {
	corruptAtRandom(w, w.Budget())
	a.sides = sides(w)
}

func (a *withhold) side(w *sim.World) sim.Audience { return a.sides[w.Rand().IntN(2)] }

func (a *withhold) sideOrAll(w *sim.World) sim.Audience {
	if w.Rand().IntN(2) == 0 {
		return everyone
	}
	return a.side(w)
}

func (a *withhold) Act(w *sim.World, heard []*sim.Message) {
	if r, fresh := a.next(w); fresh {
		for _, value := range bits {
			w.Send(w.Draw(claim(consensus.Propose, r, value)), a.sideOrAll(w), w.Now())
		}
		// One vote for the other bit keeps nodes from committing in iteration 1, and
		// so lets a later proposal of it test what they hold.
		if input := commonInput(w); r == 1 && !input.IsZero() {
			w.Send(w.Draw(claim(consensus.Vote, 1, opposite(input))), a.sideOrAll(w), w.Now())
		}
	}
	if i := slices.IndexFunc(heard, counts); i >= 0 {
		a.complete(w, heard[i].Claim())
	}
	if w.Now() > a.now {
		a.now = w.Now()
		a.kept = slices.DeleteFunc(a.kept, func(m *sim.Message) bool {
			reveal := w.Rand().IntN(3) == 0
			if reveal {
				w.Send(m, a.side(w), w.Now())
			}
			return reveal
		})
	}
}

func counts(m *sim.Message) bool {
	return !m.Relay() && (m.Claim().Kind == consensus.Vote || m.Claim().Kind == consensus.Commit)
}

func (a *withhold) complete(w *sim.World, round consensus.Claim) {
	claims := [2]consensus.Claim{claim(round.Kind, round.Iteration, bits[0]), claim(round.Kind, round.Iteration, bits[1])}
	quorum := w.Setup().Committee.Quorum
	strength := [2]bool{certifiable(w, claims[0]), certifiable(w, claims[1])}
	for i, c := range claims {
		switch {
		case !strength[i]:
		case strength[1-i] && (isPhaseKing(w) || c.Kind == consensus.Commit):
			w.Send(w.Gather(c), a.sides[i], w.Now())
		case w.Strength(c)-w.Seats(c) >= quorum:
			// Everyone will have this one anyway.
		case isPhaseKing(w):
			// Its nodes never look back, so it is now or never.
			w.Send(w.Gather(c), a.side(w), w.Now())
		default:
			a.kept = append(a.kept, w.Gather(c))
		}
	}
}
