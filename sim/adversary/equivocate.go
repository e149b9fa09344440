package adversary

import (
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/sim"
)

// equivocate draws every message of each iteration for two values, and shows each
// side one of them.
type equivocate struct {
	sides [2]sim.Audience
	iterations
}

func (a *equivocate) Start(w *sim.World) {
	if s := w.Setup(); s.Broadcast && w.Rand().IntN(2) == 0 {
		w.Corrupt(s.Sender)
	}
	corruptAtRandom(w, w.Budget())
	a.open(w)
}

func (a *equivocate) open(w *sim.World) {
	a.sides = sides(w)
	a.tell(w, consensus.Send, 0, bits)
	a.Act(w, nil)
}

func (a *equivocate) Act(w *sim.World, _ []*sim.Message) {
	r, fresh := a.next(w)
	if !fresh {
		return
	}
	if !w.Setup().Synchronous() {
		w.Send(w.Draw(claim(consensus.Status, r+1, consensus.Value{})), a.sides[r%2], w.Now())
	}
	values := bits
	if w.Setup().OnBlocks() {
		author, ok := corruptProposer(w, r)
		if !ok {
			return
		}
		values = twoBlocks(w, author, r)
	}
	for _, kind := range []consensus.Kind{consensus.Input, consensus.Propose, consensus.Vote, consensus.Commit} {
		a.tell(w, kind, r, values)
	}
}

func (a *equivocate) tell(w *sim.World, kind consensus.Kind, r consensus.Iteration, values [2]consensus.Value) {
	for i, side := range a.sides {
		w.Send(w.Draw(claim(kind, r, values[i])), side, w.Now())
	}
}

// twoBlocks makes both invalid now and then, in the hope that a certificate comes of one.
func twoBlocks(w *sim.World, author keys.Index, r consensus.Iteration) (values [2]consensus.Value) {
	invalid := w.Rand().IntN(3) == 0
	for i := range values {
		values[i] = w.Build(sim.Block{Author: author, Nonce: uint64(r)<<32 | uint64(i), Invalid: invalid})
	}
	return values
}
