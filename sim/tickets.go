package sim

import (
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// Seats is how many corrupt nodes win the draw for c.
func (w *World) Seats(c consensus.Claim) eligibility.Seats {
	if w.setup.Check(c) != nil {
		return 0
	}
	return eligibility.Seats(len(w.drum.winners(c, w.corrupt)))
}

// Draw returns the tickets that corrupt nodes win for c. There are none for a
// claim that the protocol never makes.
func (w *World) Draw(c consensus.Claim) *Message {
	if w.setup.Check(c) != nil {
		return &Message{claim: c}
	}
	return &Message{claim: c, tickets: w.drum.tickets(c, w.corrupt)}
}

// Gather returns every ticket for c that the adversary has: those that it has heard,
// and those that corrupt nodes win. It does not keep what no rule reads: sync's
// Status, and phase-king's iterations before the last two.
func (w *World) Gather(c consensus.Claim) *Message {
	m := w.Draw(c)
	for _, t := range w.spoken[c] {
		if !w.IsCorrupt(t.Sender()) {
			m.tickets = append(m.tickets, t)
		}
	}
	return m
}

// Strength is the number of tickets that Gather would return, at less cost.
func (w *World) Strength(c consensus.Claim) eligibility.Seats {
	seats := w.Seats(c)
	for _, t := range w.spoken[c] {
		if !w.IsCorrupt(t.Sender()) {
			seats++
		}
	}
	return seats
}

// Foresee lists the nodes that win the draw for c, if the committee is public.
// Otherwise the adversary learns a node's tickets only by corrupting it.
func (w *World) Foresee(c consensus.Claim) []keys.Index {
	if w.cfg.Eligibility != Static || w.setup.Check(c) != nil {
		return nil
	}
	return slices.Clone(w.drum.winners(c, w.everyone()))
}

// Imagine returns the tickets for c in a world that the adversary makes up, where
// the same nodes have other draws. They tell nothing about this one.
func (w *World) Imagine(c consensus.Claim) []consensus.Ticket {
	if w.setup.Check(c) != nil {
		return nil
	}
	setup, other := *w.setup, w.drum
	setup.Network[len(setup.Network)-1] = 1
	other.setup, other.sifted = &setup, nil
	var tickets []consensus.Ticket
	for _, t := range other.tickets(c, w.everyone()) {
		tickets = append(tickets, t.Ticket())
	}
	return tickets
}

// Forge returns those of the tickets that pass a peer's verifier. Channels name the
// sender, so all must be in the names of corrupt nodes.
func (w *World) Forge(c consensus.Claim, tickets []consensus.Ticket) *Message {
	seen := map[keys.Index]bool{}
	for _, t := range tickets {
		if !w.IsCorrupt(t.Sender) || seen[t.Sender] {
			w.foul("forge a ticket of node %d, twice or without corrupting it", t.Sender)
			return &Message{claim: c}
		}
		seen[t.Sender] = true
	}
	passed, _ := w.verifier.Tickets(c, tickets) // The count of those refused says enough.
	w.note(EventForge, len(tickets), func(int) string {
		return fmt.Sprintf("forges %d × %s, of which %d pass the verifier", len(tickets), c, len(passed))
	})
	return &Message{claim: c, tickets: passed}
}

func (w *World) everyone() []keys.Index {
	nodes := make([]keys.Index, w.cfg.Nodes)
	for i := range nodes {
		nodes[i] = keys.Index(i)
	}
	return nodes
}
