package wholenode

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
)

type troubleKind string

const (
	blackHole   troubleKind = "black-hole"
	refusal     troubleKind = "refusal"
	loss        troubleKind = "loss"
	drops       troubleKind = "drops"
	pause       troubleKind = "pause"
	wrongClock  troubleKind = "wrong-clock"
	slowApp     troubleKind = "slow-app"
	kill        troubleKind = "kill"
	powerCut    troubleKind = "power-cut"
	fullJournal troubleKind = "full-journal"
	fullStore   troubleKind = "full-store"
)

var troubleKinds = []troubleKind{blackHole, refusal, loss, drops, pause, wrongClock, slowApp, kill, powerCut, fullJournal, fullStore}

// A trouble befalls some nodes for a while. One of the network lies between them and the rest.
type trouble struct {
	kind      troubleKind
	at, lasts time.Duration
	nodes     []nodeID
	// amount is the error of a clock, or the time that the application takes over a call.
	amount time.Duration
	loss   float64
	// write is the one at which a node dies, counted from the trouble's start, and tear
	// says what the journal keeps of it.
	write int
	tear  tear
}

func (t trouble) String() string {
	text := fmt.Sprintf("at %s for %s: %s %v", t.at, t.lasts, t.kind, t.nodes)
	switch t.kind {
	case wrongClock, slowApp:
		return fmt.Sprintf("%s, by %s", text, t.amount)
	case loss:
		return fmt.Sprintf("%s, %.0f%%", text, 100*t.loss)
	case kill, powerCut, fullJournal:
		return fmt.Sprintf("%s, at write %d, %s", text, t.write, t.tear)
	}
	return text
}

func (p *plan) drawTroubles(d draw) {
	span := 10 * p.pace()
	p.healAt = span
	ids := p.with(honest)
	for range among(d, 0, 1, 2, 3, 4, 6) {
		t := trouble{
			kind: among(d, troubleKinds...), at: time.Duration(d.Int64N(int64(span * 2 / 3))).Round(time.Millisecond),
			lasts: d.between(200*time.Millisecond, max(span/2, time.Second)), amount: d.between(20*time.Millisecond, 3*time.Second),
			loss: among(d, 0.02, 0.1, 0.3), write: 1 + d.IntN(8), tear: among(d, tears...),
		}
		count := among(d, 1, 1, 1+d.IntN(len(ids)), len(ids)/2, len(ids))
		for _, i := range d.Perm(len(ids))[:max(count, 1)] {
			t.nodes = append(t.nodes, ids[i])
		}
		slices.Sort(t.nodes)
		switch {
		case t.kind == wrongClock:
			t.amount = d.eitherWay(200*time.Millisecond, 3*time.Minute)
		case t.kind == blackHole && d.oneIn(3):
			// Long enough for connections to time out. An even split makes no blocks meanwhile, and so costs little.
			t.nodes, t.lasts = ids[:len(ids)/2], 45*time.Second
		}
		p.troubles, p.healAt = append(p.troubles, t), max(p.healAt, t.at+t.lasts)
	}
	slices.SortStableFunc(p.troubles, func(a, b trouble) int { return cmp.Compare(a.at, b.at) })
}

// suffer plays a trouble, and returns once it is over and its nodes run again.
func (w *world) suffer(t *trouble) {
	if !sleep(w.ctx, t.at) {
		return
	}
	w.trace.Info("trouble begins", "trouble", t)
	defer w.trace.Info("trouble ends", "trouble", t)
	switch t.kind {
	case blackHole, refusal, loss:
		w.weather.set(t, true)
		sleep(w.ctx, t.lasts)
		w.weather.set(t, false)
	case drops:
		d := w.plan.seed.draw(t.String())
		for end := time.Now().Add(t.lasts); time.Now().Before(end) && sleep(w.ctx, d.between(50*time.Millisecond, time.Second)); {
			w.net.Drop(w.machines[among(d, t.nodes...)], among(d, w.machines...))
		}
	default:
		var all sync.WaitGroup
		for _, id := range t.nodes {
			all.Go(func() { w.members[id].suffer(t) })
		}
		all.Wait()
	}
}

// The weather lays the network's troubles, which may overlap, over the plan's links.
type weather struct {
	plan *plan
	net  *virtualnet.Network
	// machines are the nodes', and then those of the second twins.
	machines []*virtualnet.Machine

	mu     sync.Mutex
	active []*trouble
}

func (w *weather) set(t *trouble, on bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.active = slices.DeleteFunc(w.active, func(other *trouble) bool { return other == t }); on {
		w.active = append(w.active, t)
	}
	for i, a := range w.machines {
		for _, b := range w.machines[:i] {
			if link := w.link(b.ID(), a.ID()); link != w.net.Link(a, b) {
				w.net.SetLink(a, b, link)
			}
		}
	}
}

// link spares the script's links. A pair of twins is parted, with one on each side.
func (w *weather) link(a, b virtualnet.MachineID) virtualnet.Link {
	link, nodes := w.plan.link(a, b), w.plan.nodes
	isScript := func(id virtualnet.MachineID) bool { return int(id) < len(nodes) && nodes[id].role == scripted }
	if link.State != virtualnet.Open || isScript(a) || isScript(b) {
		return link
	}
	for _, t := range w.active {
		inside := func(id virtualnet.MachineID) bool {
			return int(id) >= len(nodes) || slices.Contains(t.nodes, nodeID(id))
		}
		switch {
		case t.kind == loss && (inside(a) || inside(b)):
			link.Loss = max(link.Loss, t.loss)
		case t.kind == blackHole && inside(a) != inside(b):
			link.State = virtualnet.BlackHole
		case t.kind == refusal && inside(a) != inside(b):
			link.State = virtualnet.Refusing
		}
	}
	return link
}
