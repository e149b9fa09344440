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
// price of two.
const fullBatch = 8

// An arrival is a friend's ticket that waits for others to be verified with. It is needed
// only for the next flush, or for a certificate, and is verified by whichever comes first.
// So the wait delays nothing. A group has fewer than fullBatch between two frames.
type arrival struct {
	ticket consensus.Ticket
	// from has the first peer to send this very proof, and then any others.
	from []peer.ID
	own  bool
}

// deliver gives the frame's tickets to the pool, or leaves some to wait. It returns those
// that it counted at once, and how many were news in all.
func (s *session) deliver(from peer.ID, c consensus.Claim, f message.Frame) (fresh []consensus.Verified, news int, err error) {
	g, tickets := s.groups[c], f.Tickets
	if g != nil {
		defer s.verifyIfDue(g)
		tickets = s.withoutArrivals(g, from, tickets)
		if news, ok := s.enqueue(g, from, tickets, f.Own); ok {
			return nil, news, nil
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
	rest := make([]consensus.Ticket, 0, len(tickets))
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
	return rest
}

// enqueue reports false if the tickets must be verified at once: a stranger's, those of a claim
// that no ticket has proved, a sentry's, malformed ones, and those that may make a certificate.
func (s *session) enqueue(g *group, from peer.ID, tickets []consensus.Ticket, own bool) (news int, ok bool) {
	setup, view := s.pool.Setup(), s.cfg.Table.View()
	if g.opener != "" || !view.IsFriend(from) || len(view.Private) > 0 {
		return 0, false
	}
	offered := make([]keys.Index, len(tickets))
	for i, t := range tickets {
		if offered[i] = t.Sender; int64(t.Sender) >= int64(setup.Roster.Len()) || len(t.Proof) != setup.ProofSize(g.claim.Kind) {
			return 0, false
		}
	}
	waiting := g.arrivalSenders()
	wanted := s.pool.Select(g.claim, offered, waiting)
	if !s.pool.FallsShort(g.claim, append(waiting, wanted...)) || len(slices.Compact(slices.Sorted(slices.Values(wanted)))) < len(wanted) {
		return 0, false
	}
	// Select keeps the order, so one pass pairs the senders with their proofs.
	first := []peer.ID{from}
	for _, t := range tickets {
		if news < len(wanted) && t.Sender == wanted[news] {
			g.arrivals, news = append(g.arrivals, arrival{t, slices.Clip(first), own && len(tickets) == 1}), news+1
		}
	}
	s.verify(g, len(g.arrivals)/fullBatch*fullBatch)
	for i := max(len(g.arrivals)-news, 0); i < len(g.arrivals); i++ {
		// Or it would hold its whole frame in memory.
		g.arrivals[i].ticket.Proof = slices.Clone(g.arrivals[i].ticket.Proof)
		s.schedule(g, s.nextFlush(time.Now()))
	}
	return news, true
}

func (g *group) arrivalSenders() []keys.Index {
	senders := make([]keys.Index, len(g.arrivals))
	for i, a := range g.arrivals {
		senders[i] = a.ticket.Sender
	}
	return senders
}

// verifyIfDue follows any other way in which the group's tickets grew.
func (s *session) verifyIfDue(g *group) {
	if g != nil && len(g.arrivals) > 0 && !s.pool.FallsShort(g.claim, g.arrivalSenders()) {
		s.verify(g, len(g.arrivals))
	}
}

// verify checks the first arrivals in one batch. If one is false, each peer's are checked
// apart, to find whose it was.
func (s *session) verify(g *group, count int) {
	if count == 0 {
		return
	}
	batch := g.arrivals[:count]
	g.arrivals = slices.Clone(g.arrivals[count:])
	if s.count(g, batch) == nil {
		return
	}
	byPeer := map[peer.ID][]arrival{}
	for _, a := range batch {
		byPeer[a.from[0]] = append(byPeer[a.from[0]], a)
	}
	for p, own := range byPeer {
		s.cfg.Table.BanIfInvalid(p, s.count(g, own))
	}
}

// count credits each ticket that the pool takes to the peer that was first with it.
func (s *session) count(g *group, batch []arrival) error {
	tickets := make([]consensus.Ticket, len(batch))
	for i, a := range batch {
		tickets[i] = a.ticket
	}
	fresh, err := s.pool.Deliver(g.claim, tickets)
	came := make(map[keys.Index]*arrival, len(batch))
	for i := range batch {
		came[batch[i].ticket.Sender] = &batch[i]
	}
	for len(fresh) > 0 {
		from := came[fresh[0].Sender()].from[0]
		run := 1
		for run < len(fresh) && came[fresh[run].Sender()].from[0] == from {
			run++
		}
		s.counted(from, fresh[:run])
		for _, v := range fresh[:run] {
			a := came[v.Sender()]
			for _, p := range a.from[1:] {
				g.heldBy(v.Sender(), p)
			}
			if a.own {
				s.firstHand.noteOwn(from, v.Sender())
			}
		}
		fresh = fresh[run:]
	}
	return err
}
