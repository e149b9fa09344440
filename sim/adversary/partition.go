package adversary

import (
	"time"

	"github.com/tombola-bft/tombola/sim"
)

// partition cuts the network in two, up to three times and differently each time.
// Each side hears itself at once, with corrupt nodes backing whatever it says, and
// hears the other side only when the cut heals. In the synchronous protocols that is
// at the end of the round, so the sides differ in order and in corrupt tickets alone.
type partition struct {
	sides [2]sim.Audience
	heal  time.Duration
	cuts  int // still to come
}

func (a *partition) Start(w *sim.World) {
	corruptAtRandom(w, w.Budget())
	a.sides, a.heal, a.cuts = sides(w), randomSteps(w, 3, 30), w.Rand().IntN(3)
	if w.Setup().Synchronous() {
		a.cuts = 0
	}
}

func (a *partition) Act(w *sim.World, heard []*sim.Message) {
	if w.Now() >= a.heal {
		// What has just been said is from before the next cut, and gets through.
		if a.cuts > 0 {
			side := randomShare(w, 0.05+w.Rand().Float64()/2)
			a.sides, a.heal = [2]sim.Audience{side, side.Others()}, w.Now()+randomSteps(w, 3, 30)
			a.cuts--
		}
		return
	}
	for _, m := range heard {
		side := a.sides[0]
		if !side.Has(m.From()) {
			side = a.sides[1]
		}
		if !w.Setup().Synchronous() {
			w.Delay(m, a.heal)
		}
		w.Send(m, side, w.Now())
		if !m.Relay() {
			w.Send(w.Draw(m.Claim()), side, w.Now())
		}
	}
}
