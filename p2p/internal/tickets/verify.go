package tickets

import (
	"bytes"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/message"
)

// fullBatch is how many proofs the vector verifier checks side by side, for about the
// price of one.
const fullBatch = 8

// An arrival is a friend's ticket that waits for others to be verified with. It is needed
// only for the next flush, or once a rule has a use for it, and is verified by whichever
// comes first. A group has fewer than fullBatch between two frames.
type arrival struct {
	ticket consensus.Ticket
	// from has the first peer to send this very proof, and then any others.
	from []peer.ID
	own  bool
}

// deliver gives the frame's tickets to the pool, or leaves some to wait. It returns those
// that it counted at once, and how many were news in all.
func (s *session) deliver(from peer.ID, c consensus.Claim, f message.Frame) (fresh []consensus.Verified, news int, err error) {
	s.verifyRivals(c)
	defer s.verifyDue()
	tickets := f.Tickets
	if g := s.groups[c]; g != nil {
		tickets = s.withoutArrivals(g, from, tickets)
		defer clear(s.scratch.rest)
		waiting := g.arrivalSenders()
		wanted, _ := s.pool.Choose(c, tickets, waiting)
		if !s.pool.CanWait(c, appendSenders(waiting, wanted)) {
			s.verify(g, len(g.arrivals)) // they came first
		} else if s.mayWait(g, from, tickets, wanted) {
			s.enqueue(g, from, wanted, f.Own && len(tickets) == 1)
			return nil, len(wanted), nil
		}
	}
	if fresh, err = s.pool.Deliver(c, tickets); len(fresh) > 0 {
		if s.counted(from, fresh); f.Own && len(fresh) == 1 {
			s.firstHand.noteOwn(from, fresh[0].Sender())
		}
	}
	return fresh, len(fresh), err
}

// withoutArrivals leaves out the copies of tickets that wait. A second proof for one of their
// senders ends the wait, or a forgery could stand in the way of the real one.
func (s *session) withoutArrivals(g *group, from peer.ID, tickets []consensus.Ticket) []consensus.Ticket {
	if len(g.arrivals) == 0 {
		return tickets
	}
	rest := s.scratch.rest[:0]
	for _, t := range tickets {
		switch i := slices.IndexFunc(g.arrivals, func(a arrival) bool { return a.ticket.Sender == t.Sender }); {
		case i < 0:
			rest = append(rest, t)
		case !bytes.Equal(g.arrivals[i].ticket.Proof, t.Proof):
			s.verify(g, len(g.arrivals))
			rest = append(rest, t)
		case !slices.Contains(g.arrivals[i].from, from):
			g.arrivals[i].from = append(g.arrivals[i].from, from)
		}
	}
	s.scratch.rest = rest
	return rest
}

// mayWait is false for a stranger's tickets, a sentry's, those of a claim that no ticket has
// proved, and a frame that no honest peer would send.
func (s *session) mayWait(g *group, from peer.ID, tickets, wanted []consensus.Ticket) bool {
	setup, view := s.pool.Setup(), s.cfg.Table.View()
	malformed := func(t consensus.Ticket) bool { return !setup.WellFormed(g.claim.Kind, t) }
	s.scratch.senders = appendSenders(s.scratch.senders[:0], wanted)
	slices.Sort(s.scratch.senders)
	return g.opener == "" && view.IsFriend(from) && len(view.Private) == 0 && !slices.ContainsFunc(tickets, malformed) &&
		len(slices.Compact(s.scratch.senders)) == len(wanted)
}

// enqueue adds the tickets to the arrivals, and verifies as many full batches as they make.
func (s *session) enqueue(g *group, from peer.ID, tickets []consensus.Ticket, own bool) {
	first := []peer.ID{from}
	g.arrivals = slices.Grow(g.arrivals, len(tickets))
	for _, t := range tickets {
		g.arrivals = append(g.arrivals, arrival{t, slices.Clip(first), own})
	}
	s.verify(g, len(g.arrivals)/fullBatch*fullBatch)
	if len(tickets) == 0 || len(g.arrivals) == 0 {
		return
	}
	for i := max(len(g.arrivals)-len(tickets), 0); i < len(g.arrivals); i++ {
		// Or it would hold its whole frame in memory.
		g.arrivals[i].ticket.Proof = slices.Clone(g.arrivals[i].ticket.Proof)
	}
	s.waiting[g] = true
	s.schedule(g, s.nextFlush(time.Now()))
}

func appendSenders(senders []keys.Index, tickets []consensus.Ticket) []keys.Index {
	senders = slices.Grow(senders, len(tickets))
	for _, t := range tickets {
		senders = append(senders, t.Sender)
	}
	return senders
}

func (g *group) arrivalSenders() []keys.Index {
	senders := make([]keys.Index, len(g.arrivals))
	for i, a := range g.arrivals {
		senders[i] = a.ticket.Sender
	}
	return senders
}

// verifyRivals ends the wait for other blocks than c's. A second Vote shows an equivocation
// only if the first has been counted.
func (s *session) verifyRivals(c consensus.Claim) {
	for g := range s.waiting {
		if g.claim != c && g.claim.Kind == c.Kind && g.claim.Iteration == c.Iteration && s.pool.Setup().OnBlocks() {
			s.verify(g, len(g.arrivals))
		}
	}
}

// verifyDue follows any change to the pool.
func (s *session) verifyDue() {
	for g := range s.waiting {
		if !s.pool.CanWait(g.claim, g.arrivalSenders()) {
			s.verify(g, len(g.arrivals))
		}
	}
}

// verify checks the first arrivals in one batch. If one is false, each peer's are checked
// apart, to find whose it was. A forger's tickets then pass to those who sent them too.
func (s *session) verify(g *group, count int) {
	if count == 0 {
		return
	}
	batch := g.arrivals[:count]
	if g.arrivals = slices.Clone(g.arrivals[count:]); len(g.arrivals) == 0 {
		delete(s.waiting, g)
	}
	if s.count(g, batch) == nil {
		return
	}
	for len(batch) > 0 {
		p := batch[0].from[0]
		var own, rest []arrival
		for _, a := range batch {
			if a.from[0] == p {
				own = append(own, a)
			} else {
				rest = append(rest, a)
			}
		}
		if batch = rest; s.cfg.Table.BanIfInvalid(p, s.count(g, own)) {
			for _, a := range own {
				if a.from, a.own = a.from[1:], false; len(a.from) > 0 {
					batch = append(batch, a)
				}
			}
		}
	}
}

// count credits each ticket that the pool takes to the peer that was first with it.
func (s *session) count(g *group, batch []arrival) error {
	tickets := s.scratch.batch[:0]
	for _, a := range batch {
		tickets = append(tickets, a.ticket)
	}
	s.scratch.batch = tickets
	defer clear(tickets)
	fresh, err := s.pool.Deliver(g.claim, tickets)
	// The pool keeps the order, but for the few that it takes when the others fall short.
	at := 0
	arrivalOf := func(v consensus.Verified) *arrival {
		for batch[at].ticket.Sender != v.Sender() {
			at = (at + 1) % len(batch)
		}
		return &batch[at]
	}
	for len(fresh) > 0 {
		from := arrivalOf(fresh[0]).from[0]
		start, run := at, 1
		for run < len(fresh) && arrivalOf(fresh[run]).from[0] == from {
			run++
		}
		s.counted(from, fresh[:run])
		at = start
		for _, v := range fresh[:run] {
			a := arrivalOf(v)
			for _, p := range a.from[1:] {
				g.offers[v.Sender()].heldBy(s.contact(p))
			}
			if a.own {
				s.firstHand.noteOwn(from, v.Sender())
			}
		}
		fresh = fresh[run:]
	}
	return err
}
