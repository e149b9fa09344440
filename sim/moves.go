package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// An Adversary plays one trial against the honest nodes. It must take all its
// chances from [World.Rand], so that the trial replays.
type Adversary interface {
	// Start is its turn before any node speaks.
	Start(w *World)
	// Act is its turn at each moment when anything has happened or a round has
	// begun. heard is what honest nodes have just said, in the order of its claims;
	// nobody else has it yet. Tickets for one claim may come in several messages.
	Act(w *World, heard []*Message)
}

// Setup is what every node knows, less the lottery. It is read-only.
func (w *World) Setup() *consensus.Setup { return w.public }

// Nodes is the size of the network.
func (w *World) Nodes() int { return w.cfg.Nodes }

// Now is the time since the start.
func (w *World) Now() time.Duration { return w.now }

// Iteration is the highest that an honest node has reached.
func (w *World) Iteration() consensus.Iteration { return w.iteration }

// Rand is the adversary's own source of chance.
func (w *World) Rand() *rand.Rand { return w.rand }

// Input is the node's bit, or no value in a chain.
func (w *World) Input(node keys.Index) consensus.Value {
	if w.setup.OnBlocks() || int(node) >= len(w.inputs) {
		return consensus.Value{}
	}
	return consensus.BitValue(w.inputs[node])
}

// Budget is how many more nodes the adversary may corrupt.
func (w *World) Budget() int { return w.cfg.Budget - w.trial.Corruptions }

// IsCorrupt reports whether the adversary has the node.
func (w *World) IsCorrupt(node keys.Index) bool {
	return int(node) < len(w.status) && w.status[node] == corrupt
}

// Corrupt takes a node over, with its key, and reports whether the budget allowed
// it. The node says nothing more by itself; what it has said is still delivered.
func (w *World) Corrupt(node keys.Index) bool {
	switch {
	case int(node) >= len(w.status):
		w.foul("corrupt node %d of %d", node, len(w.status))
		return false
	case w.status[node] == corrupt:
		return true
	case w.status[node] == honest && w.Budget() == 0:
		return false
	case w.status[node] == honest:
		w.trial.Corruptions++
	}
	w.status[node], w.corrupt, w.stale = corrupt, append(w.corrupt, node), true
	w.tell([]keys.Index{node}, witness.Corrupted)
	w.note(EventCorrupt, 1, func(n int) string { return "corrupts " + counted(n, "node") })
	return true
}

// Audience returns the nodes for which has is true. Each one that cuts across the
// earlier ones makes the trial slower, since nodes on either side then run apart.
func (w *World) Audience(has func(keys.Index) bool) Audience {
	a := Audience{has: make([]bool, w.cfg.Nodes)}
	for i := range a.has {
		a.has[i] = has(keys.Index(i))
	}
	w.dropCorrupt()
	for _, v := range w.views {
		if twin := v.split(a); twin != nil {
			w.views = append(w.views, twin)
		}
	}
	return a
}

// Send gives a message to the audience at a time from now on. For an honest
// message that is a way to hasten it.
func (w *World) Send(m *Message, to Audience, at time.Duration) {
	if !w.timely(at) || m.Len() == 0 {
		return
	}
	// A copy, since the original may yet be erased.
	w.agenda.add(event{at: at, message: &Message{claim: m.claim, tickets: m.tickets, attached: m.attached}, to: to})
	w.note(EventSend, m.Len(), func(int) string {
		return fmt.Sprintf("sends %s to %s, for step %v", m, counted(w.count(to), "node"), inSteps(at))
	})
}

// Delay holds back a message just heard, which then reaches everyone at the given
// time. The synchronous protocols allow no more than [Delta].
func (w *World) Delay(m *Message, until time.Duration) {
	switch {
	case !m.open:
		w.foul("delay %s, which it has not just heard", m)
	case w.setup.Synchronous() && until > w.now+Delta:
		w.foul("delay %s past its round", m)
	case w.timely(until):
		m.due = until
		w.note(EventDelay, m.Len(), func(n int) string {
			return fmt.Sprintf("delays %s until step %v", m.describe(n), inSteps(until))
		})
	}
}

// Erase takes the tickets of corrupt nodes out of a multicast just heard. This is
// the strongly adaptive adversary's move, which no subquadratic protocol withstands.
func (w *World) Erase(m *Message) {
	if !m.open || m.relay {
		w.foul("erase %s, which is no multicast that it has just heard", m)
		return
	}
	before := m.Len()
	m.tickets = slices.DeleteFunc(slices.Clone(m.tickets), func(t consensus.Verified) bool { return w.IsCorrupt(t.Sender()) })
	if erased := before - m.Len(); erased > 0 {
		w.trial.Erased += erased
		w.note(EventErase, erased, func(n int) string { return "erases " + m.describe(n) })
	}
}

// Crash stops the audience's nodes, and at the given time restores them from their
// journals. In the synchronous protocols each counts once against the budget, and
// Crash reports whether that allowed it.
func (w *World) Crash(nodes Audience, until time.Duration) bool {
	if !w.timely(until) {
		return false
	}
	if w.setup.Synchronous() {
		var fresh []int
		for i, status := range w.status {
			if status == honest && nodes.Has(keys.Index(i)) {
				fresh = append(fresh, i)
			}
		}
		if len(fresh) > w.Budget() {
			return false
		}
		w.trial.Corruptions += len(fresh)
		for _, i := range fresh {
			w.status[i] = crashed
		}
	}
	for _, v := range w.views {
		v.down = v.down || nodes.Has(v.anchor) && !v.done()
	}
	w.agenda.add(event{at: until, to: nodes, restore: true})
	if w.trace != nil {
		w.note(EventCrash, w.count(nodes), func(n int) string {
			return fmt.Sprintf("crashes %s until step %v", counted(n, "node"), inSteps(until))
		})
	}
	return true
}

// Wake gives the adversary a turn at the time, whatever else happens.
func (w *World) Wake(at time.Duration) {
	if w.timely(at) {
		w.agenda.add(event{at: at})
	}
}

// count is the number of nodes in the audience that are not corrupt.
func (w *World) count(a Audience) (nodes int) {
	w.dropCorrupt()
	for _, v := range w.views {
		if a.Has(v.anchor) {
			nodes += v.size()
		}
	}
	return nodes
}

func (w *World) timely(at time.Duration) bool {
	ok := at >= w.now && at <= horizon
	if !ok {
		w.foul("act at step %v, outside steps %v to %v", inSteps(at), inSteps(w.now), inSteps(horizon))
	}
	return ok
}

func (w *World) foul(move string, args ...any) {
	if w.err == nil {
		w.err = fmt.Errorf("the adversary broke the model at step %v: it tried to %s", inSteps(w.now), fmt.Sprintf(move, args...))
	}
}
