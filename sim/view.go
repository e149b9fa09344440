package sim

import (
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// A view is the honest nodes that have been sent the same things at the same times.
// They share a tally, which is what lets a million nodes run.
type view struct {
	anchor  keys.Index // stands for them all in any audience
	held    *consensus.Tally
	cohorts []*cohort
	// early holds loose tickets from too far ahead, which a peer would fetch later.
	early   []*Message
	changed bool
	down    bool
}

// A cohort is the nodes of a view that also had one input. Machines are
// deterministic, so one machine and one journal serve them all.
type cohort struct {
	members []keys.Index
	input   consensus.Value
	machine consensus.Machine
	journal []consensus.Record

	decision consensus.Decide
	done     bool
}

func (v *view) done() bool {
	return !slices.ContainsFunc(v.cohorts, func(c *cohort) bool { return !c.done && len(c.members) > 0 })
}

func (v *view) size() (nodes int) {
	for _, c := range v.cohorts {
		nodes += len(c.members)
	}
	return nodes
}

func (v *view) iteration() (r consensus.Iteration) {
	for _, c := range v.cohorts {
		r = max(r, c.machine.Iteration())
	}
	return r
}

// split moves the nodes in the audience to a view of their own, which it returns
// unless all or none are in it.
func (v *view) split(a Audience) *view {
	var inside, outside []*cohort
	for _, c := range v.cohorts {
		var in, out []keys.Index
		for _, node := range c.members {
			if a.Has(node) {
				in = append(in, node)
			} else {
				out = append(out, node)
			}
		}
		switch {
		case in != nil && out != nil:
			twin := *c
			c.journal = slices.Clip(c.journal)
			twin.members, twin.machine, twin.journal = in, c.machine.Clone(), c.journal
			c.members = out
			inside, outside = append(inside, &twin), append(outside, c)
		case in != nil:
			inside = append(inside, c)
		case out != nil:
			outside = append(outside, c)
		}
	}
	if inside == nil || outside == nil {
		// The old anchor may be corrupt by now, and so on the other side.
		if v.cohorts = append(inside, outside...); len(v.cohorts) > 0 {
			v.anchor = v.cohorts[0].members[0]
		}
		return nil
	}
	twin := *v
	twin.anchor, twin.cohorts, twin.held, twin.early = inside[0].members[0], inside, v.held.Clone(), slices.Clone(v.early)
	v.anchor, v.cohorts = outside[0].members[0], outside
	return &twin
}

// receive counts a message as a peer's pool does: a whole certificate from any
// iteration, loose tickets within the tally's limits, and nothing past a threshold.
func (v *view) receive(m *Message, setup *consensus.Setup) {
	v.changed = true
	if len(m.attached) > 0 {
		if c := m.attached[0].Claim(); c.Kind == consensus.Propose || !v.held.Certified(c) {
			v.held.AddCertificate(m.attached)
		}
	}
	tickets, current := m.tickets, v.iteration()
	need := int(setup.Threshold(m.claim.Kind))
	// The limits cannot touch a bit that is not early, and counting in bulk is faster.
	bulk := m.claim.Kind != consensus.Propose && (len(tickets) >= need || !setup.OnBlocks() && m.claim.Iteration <= current)
	for len(tickets) > 0 && (m.claim.Kind == consensus.Propose || !v.held.Certified(m.claim)) {
		n := 1
		if bulk {
			n = min(len(tickets), need-int(v.held.Seats(m.claim)))
			v.held.AddCertificate(tickets[:n])
		} else if v.held.Add(tickets[0], current) == consensus.TooEarly {
			v.early = append(v.early, m)
			return
		}
		tickets = tickets[n:]
	}
}

// evidence returns what the view holds to show for c: the best proposal, or a certificate.
func (v *view) evidence(c consensus.Claim, setup *consensus.Setup) []consensus.Verified {
	if c.IsZero() {
		return nil
	}
	if c.Kind == consensus.Propose {
		proposals := v.held.Proposals(c.Iteration)
		i := slices.IndexFunc(proposals, func(p consensus.Verified) bool { return p.Claim() == c })
		return []consensus.Verified{proposals[i]}
	}
	return v.held.Tickets(c)[:setup.Threshold(c.Kind)]
}
