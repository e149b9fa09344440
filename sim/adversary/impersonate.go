package adversary

import (
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/sim"
)

// impersonate is the two-worlds attack of the paper's second lower bound (sec:lower).
// It leaves the real world alone until that is about to decide. It then makes up a
// world that decides the other way, corrupts the nodes that speak in its last step,
// and has them tell one victim. With no PKI the victim cannot tell the worlds apart.
// Towards all others, corrupt nodes go on as honest ones do.
type impersonate struct{ struck bool }

func (*impersonate) Start(*sim.World) {}

func (a *impersonate) Act(w *sim.World, heard []*sim.Message) {
	for _, m := range heard {
		switch c := m.Claim(); {
		case m.Relay():
		case a.struck:
			w.Send(w.Draw(c), everyone, w.Now()+sim.Delta)
		case decisive(w, c) && certifiable(w, c):
			a.struck = true
			strike(w, c)
		}
	}
}

// decisive reports whether a certificate for c fixes a node's output.
func decisive(w *sim.World, c consensus.Claim) bool {
	if isPhaseKing(w) {
		return c.Kind == consensus.Vote && uint32(c.Iteration) == w.Setup().Committee.Iterations-1
	}
	return c.Kind == consensus.Commit
}

func strike(w *sim.World, truth consensus.Claim) {
	lie := claim(truth.Kind, truth.Iteration, opposite(truth.Value))
	if w.Setup().OnBlocks() {
		author := randomNode(w)
		if !w.Corrupt(author) {
			return
		}
		lie.Value = w.Build(sim.Block{Author: author})
	}
	tickets := w.Imagine(lie)
	tickets = tickets[:min(len(tickets), int(w.Setup().Committee.Quorum))]
	tickets = slices.DeleteFunc(tickets, func(t consensus.Ticket) bool { return !w.Corrupt(t.Sender) })
	victim := randomNode(w)
	for w.IsCorrupt(victim) {
		victim = randomNode(w)
	}
	w.Send(w.Forge(lie, tickets), w.Audience(func(node keys.Index) bool { return node == victim }), w.Now())
}
