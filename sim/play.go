package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

const (
	// A psync or chain trial has stalled once it passes the iterations that the bounds cover.
	maxIterations consensus.Iteration = 1024
	// The waits of psync and chain stop doubling here, as a peer's do.
	stepCap = 30 * Delta
	// horizon is the latest time that an adversary can name.
	horizon = 1_000_000 * Delta
	// maxTurns ends a trial whose adversary never lets time pass.
	maxTurns = 1_000_000
	// maxTickets keeps a trial within a few gigabytes.
	maxTickets = 12_000_000
)

// play runs the trial. At each moment messages arrive, then honest nodes speak, and
// the adversary moves last, having heard them.
func (w *World) play() (Trial, error) {
	w.turn(func() { w.adversary.Start(w) })
	for turns := 0; w.err == nil; turns++ {
		if err := w.ctx.Err(); err != nil {
			return Trial{}, err
		}
		if turns == maxTurns {
			return Trial{}, fmt.Errorf("the adversary took over %d turns", maxTurns)
		}
		for e, ok := w.agenda.takeDue(w.now); ok; e, ok = w.agenda.takeDue(w.now) {
			w.happen(e)
		}
		for _, v := range w.views {
			w.step(v)
		}
		if w.tickets > maxTickets {
			return Trial{}, fmt.Errorf("it holds over the limit of %d tickets: use fewer nodes, or a sampled committee", maxTickets)
		}
		if !slices.ContainsFunc(w.views, func(v *view) bool { return !v.done() }) || w.iteration > maxIterations {
			break
		}
		// The order of arrival must not depend on which nodes happen to share a view.
		slices.SortStableFunc(w.heard, func(a, b *Message) int { return a.claim.Compare(b.claim) })
		w.turn(func() { w.adversary.Act(w, slices.Clone(w.heard)) })
		w.post()
		if !w.advance() {
			break
		}
	}
	if w.err == nil {
		w.err = w.ctx.Err()
	}
	return w.judge(), w.err
}

func (w *World) turn(move func()) {
	if w.adversary != nil {
		w.acting = true
		move()
		w.acting = false
		w.dropCorrupt()
	}
}

func (w *World) dropCorrupt() {
	if !w.stale {
		return
	}
	w.stale = false
	for _, v := range w.views {
		v.cohorts = slices.DeleteFunc(v.cohorts, func(c *cohort) bool {
			c.members = slices.DeleteFunc(c.members, w.IsCorrupt)
			return len(c.members) == 0
		})
	}
	w.views = slices.DeleteFunc(w.views, func(v *view) bool { return len(v.cohorts) == 0 })
}

// post puts what honest nodes have just said on its way to everyone.
func (w *World) post() {
	for _, m := range w.heard {
		if m.open = false; len(m.tickets) == 0 {
			continue
		}
		w.agenda.add(event{at: m.due, message: m})
		// A restarted node of a synchronous protocol only waits for the decision.
		if !w.setup.Synchronous() || m.relay {
			w.owed = append(w.owed, m)
		}
	}
	w.heard = w.heard[:0]
}

// advance moves to the next moment at which anything is due, if there is one.
func (w *World) advance() bool {
	next, found := time.Duration(0), len(w.agenda) > 0
	if found {
		next = w.agenda[0].at
	}
	for _, v := range w.views {
		for _, c := range v.cohorts {
			if at, ok := c.machine.Deadline(); ok && !v.down && !c.done && (!found || at < next) {
				next, found = at, true
			}
		}
	}
	w.now = max(w.now, next)
	return found
}

func (w *World) happen(e event) {
	for _, v := range w.views {
		switch {
		case !e.to.Has(v.anchor) || v.done():
		case e.restore && v.down:
			w.restore(v)
		case e.message != nil && !v.down:
			w.deliver(v, e.message)
		}
	}
}

func (w *World) deliver(v *view, m *Message) {
	v.receive(m, w.setup)
	w.watch(v, m.claim)
	if len(m.attached) > 0 {
		w.watch(v, m.attached[0].Claim())
	}
}
