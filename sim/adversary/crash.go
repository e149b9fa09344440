package adversary

import (
	"time"

	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/sim"
)

// crash is restart in the synchronous protocols, where a crashed node counts against
// the budget. It crashes some nodes early on, so that they miss votes which would
// have kept them from committing, and equivocates with the rest of the budget.
type crash struct {
	equivocate
	nodes sim.Audience
	at    time.Duration
	done  bool
}

func (a *crash) Start(w *sim.World) {
	crashes := 0
	if w.Budget() > 0 {
		crashes = 1 + w.Rand().IntN(w.Budget())
	}
	corruptAtRandom(w, w.Budget()-crashes)
	chosen := map[keys.Index]bool{}
	for len(chosen) < crashes {
		if node := randomNode(w); !w.IsCorrupt(node) {
			chosen[node] = true
		}
	}
	a.nodes, a.at = w.Audience(func(node keys.Index) bool { return chosen[node] }), randomSteps(w, 0, 5)
	w.Wake(a.at)
	a.open(w)
}

func (a *crash) Act(w *sim.World, heard []*sim.Message) {
	if !a.done && w.Now() >= a.at {
		a.done = w.Crash(a.nodes, w.Now()+randomSteps(w, 0, 4))
	}
	a.equivocate.Act(w, heard)
}
