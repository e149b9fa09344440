package sim

import (
	"fmt"
	"maps"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// step does for a view's machines what an engine does for a peer's.
func (w *World) step(v *view) {
	for again := !v.down; again; {
		changed, before := v.changed, v.iteration()
		v.changed = false
		for _, c := range v.cohorts {
			if due, ok := c.machine.Deadline(); !c.done && (changed || ok && due <= w.now) {
				for _, action := range c.machine.Step(w.now, v.held) {
					w.perform(v, c, action)
				}
			}
		}
		if current := v.iteration(); current > before {
			w.entered(v, current)
		}
		again = v.changed
	}
}

func (w *World) entered(v *view, r consensus.Iteration) {
	w.iteration = max(w.iteration, r)
	if w.cfg.Protocol == eligibility.PhaseKing {
		v.held.Forget(r - 1)
		maps.DeleteFunc(w.spoken, func(c consensus.Claim, tickets []consensus.Verified) bool {
			if c.Iteration >= r-1 {
				return false
			}
			w.tickets -= len(tickets)
			return true
		})
	}
	early := v.early
	v.early = nil
	for _, m := range early {
		w.deliver(v, m)
	}
}

func (w *World) perform(v *view, c *cohort, action consensus.Action) {
	w.tell(c.members, func(to witness, node keys.Index) { to.Stepped(node, action, v.held) })
	w.journal(v, c, action)
	tell := func(kind EventKind, text func() string) {
		w.note(kind, len(c.members), func(n int) string { return counted(n, "node") + ": " + text() })
	}
	switch a := action.(type) {
	case consensus.Attempt:
		w.attempt(v, c, a)
		if a.Claim.Kind == consensus.Commit && !w.setup.Synchronous() {
			w.relay(v, a.Attached)
		}
	case consensus.Enter:
		tell(EventEnter, func() string { return fmt.Sprintf("enter iteration %d on %s", a.On.Iteration, a.On) })
		w.relay(v, a.On)
	case consensus.Fetch:
		if block, ok := w.blocks[a.Block]; ok && !block.Missing {
			v.held.Judge(a.Block, consensus.Verdict{Valid: !block.Invalid, Author: block.Author})
			v.changed = true
		}
	case consensus.Decide:
		tell(EventDecide, func() string { return fmt.Sprintf("DECIDE %.8s in iteration %d", a.Value.String(), a.Iteration) })
		c.decision, c.done = a, true
		w.relay(v, a.Proof)
	case consensus.Abstain:
		tell(EventAbstain, func() string { return "abstain, as " + a.Reason })
	case consensus.Fail:
		tell(EventFail, func() string { return "GIVE UP: " + a.Reason })
		c.done = true
	}
}

// attempt draws for each node of the cohort. Only in a proposal do they differ:
// each flips its own coin in phase-king, and builds its own block in a chain.
// Neither leaves a mark on the machine.
func (w *World) attempt(v *view, c *cohort, a consensus.Attempt) {
	claim := a.Claim
	switch {
	case claim.Kind != consensus.Propose:
		w.trial.MulticastsIfEveryone += len(c.members)
		w.multicast(v, claim, c.members, a.Attached)
	case w.cfg.Protocol == eligibility.PhaseKing && !w.cfg.faults.unshared:
		for bit := range consensus.Bit(2) {
			claim.Value = consensus.BitValue(bit)
			winners := slices.DeleteFunc(slices.Clone(w.drum.winners(claim, c.members)), func(node keys.Index) bool {
				return w.coin(node, claim.Iteration) != bit
			})
			w.multicast(v, claim, winners, a.Attached)
		}
	case claim.Value.IsZero():
		for _, node := range slices.Clone(w.drum.winners(claim, c.members)) {
			claim.Value = w.build(Block{Author: node, Nonce: uint64(claim.Iteration)}, true)
			w.tell([]keys.Index{node}, func(to witness, node keys.Index) { to.Journaled(node, consensus.Record{Attempt: claim}) })
			w.multicast(v, claim, []keys.Index{node}, a.Attached)
		}
	default:
		w.multicast(v, claim, c.members, a.Attached)
	}
}

func (w *World) multicast(v *view, claim consensus.Claim, nodes []keys.Index, attached consensus.Claim) {
	if len(nodes) == 0 {
		return
	}
	tickets := w.drum.tickets(claim, nodes)
	if len(tickets) == 0 {
		return
	}
	w.trial.Multicasts += len(tickets)
	if claim.Kind == consensus.Propose {
		w.trial.MulticastsIfEveryone += len(tickets)
	}
	w.remember(claim, tickets)
	m := &Message{claim: claim, tickets: tickets, attached: v.evidence(attached, w.setup)}
	w.note(EventMulticast, len(tickets), func(n int) string { return "multicast " + m.describe(n) })
	w.say(v, m)
}

// remember keeps tickets for the adversary to gather. Those of sync's Status count
// for nothing, and would be most of the memory.
func (w *World) remember(claim consensus.Claim, tickets []consensus.Verified) {
	if claim.Kind == consensus.Status && w.setup.Synchronous() {
		return
	}
	w.tickets += len(tickets)
	if earlier := w.spoken[claim]; earlier == nil {
		w.spoken[claim] = slices.Clip(tickets)
	} else {
		w.spoken[claim] = append(earlier, tickets...)
	}
}

// relay keeps the network's promise to spread a certificate that a node acted on,
// whether or not the node won a draw.
func (w *World) relay(v *view, c consensus.Claim) {
	if c.IsZero() || slices.ContainsFunc(w.heard, func(m *Message) bool { return m.relay && m.claim == c && m.from == v.anchor }) {
		return
	}
	m := &Message{claim: c, tickets: v.evidence(c, w.setup), relay: true}
	w.note(EventRelay, v.size(), func(n int) string { return fmt.Sprintf("%s: relay the certificate %s", counted(n, "node"), c) })
	w.say(v, m)
}

func (w *World) say(v *view, m *Message) {
	m.from, m.open, m.due = v.anchor, true, w.now+Delta
	w.heard = append(w.heard, m)
}
