package adversary

import (
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/sim"
)

// trap attacks the lock of psync and chain. Until the network heals it holds back
// all that honest nodes say, and passes on what suits it, without attachments. It
// lets some nodes lock and a few of them decide, hides that from the rest, and
// offers them another value in each later iteration.
type trap struct {
	// crashes makes it restart nodes after they vote or lock, in case they forget.
	crashes bool

	heal             time.Duration
	lockers, victims sim.Audience
	iterations

	hidden  consensus.Value // what the lockers have locked on
	decided bool            // whether the victims have decided on it
	shown   map[consensus.Claim]bool
	kept    []*sim.Message
	healed  bool
}

func (a *trap) Start(w *sim.World) {
	corruptAtRandom(w, w.Budget())
	a.heal = randomSteps(w, 10, 50)
	a.lockers, a.victims = randomShare(w, 0.5+0.6*w.Rand().Float64()), randomShare(w, max(0.02, 1/float64(w.Nodes())))
	a.shown = map[consensus.Claim]bool{}
	w.Wake(a.heal)
	// A chain's nodes are first offered a block that they must refuse.
	if author, ok := corruptProposer(w, 1); ok {
		bad := w.Build(sim.Block{Author: author, Invalid: true})
		w.Send(w.Draw(claim(consensus.Propose, 1, bad)), everyone, w.Now())
	}
}

func (a *trap) Act(w *sim.World, heard []*sim.Message) {
	if w.Now() >= a.heal {
		// Crash all nodes at once, just as they get what they were owed.
		if a.crashes && !a.healed && w.Rand().IntN(2) == 0 {
			w.Crash(everyone, w.Now()+randomSteps(w, 0, 3))
		}
		a.healed = true
		return
	}
	for _, m := range heard {
		w.Delay(m, a.heal)
		if !m.Relay() {
			a.pass(w, m)
		}
	}
	if r, fresh := a.next(w); fresh && !a.hidden.IsZero() {
		a.tempt(w, r, a.hidden, w.Now())
		if w.Rand().IntN(4) == 0 {
			w.Send(a.kept[w.Rand().IntN(len(a.kept))], a.lockers.Others(), w.Now()+randomSteps(w, 0, 4))
		}
	}
}

func (a *trap) pass(w *sim.World, m *sim.Message) {
	c := m.Claim()
	if c.Kind == consensus.Propose {
		if c.Value != a.hidden {
			w.Send(m, everyone, w.Now())
		}
		return
	}
	if c.Kind == consensus.Terminate || a.shown[c] || !certifiable(w, c) {
		return
	}
	a.shown[c] = true
	cert, to, at := w.Gather(c), everyone, w.Now()
	switch {
	case a.decided || c.Kind == consensus.Status || c.Kind == consensus.Input:
		// Once the victims have decided, any other certificate is a step to a fork.
	case c.Kind == consensus.Commit:
		a.hidden, a.decided, to = c.Value, true, a.victims
		if a.crashes {
			w.Crash(a.victims.Others(), at+sim.Delta/2+randomSteps(w, 0, 1))
		}
	default:
		a.hidden, a.kept, to = c.Value, append(a.kept, cert), a.lockers
		if a.crashes && w.Rand().IntN(2) == 0 {
			back := at + randomSteps(w, 0, 1)
			w.Crash(everyone, back)
			a.tempt(w, c.Iteration, c.Value, back)
			at = back + readyToVote(w) + sim.Delta
		}
	}
	w.Send(cert, to, at)
}

// tempt proposes something other than value, with what makes that acceptable to an unlocked node.
func (a *trap) tempt(w *sim.World, r consensus.Iteration, value consensus.Value, at time.Duration) {
	rival := opposite(value)
	if w.Setup().OnBlocks() {
		author, ok := corruptProposer(w, r)
		if !ok {
			return
		}
		rival = w.Build(sim.Block{Author: author, Nonce: w.Rand().Uint64(), Missing: w.Rand().IntN(4) == 0})
	}
	w.Send(w.Gather(claim(consensus.Input, 1, rival)), everyone, at)
	w.Send(w.Gather(claim(consensus.Propose, r, rival)), everyone, at)
}
