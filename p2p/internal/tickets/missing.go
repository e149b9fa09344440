package tickets

import (
	"cmp"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/message"
)

// relevant lists the claims that can still matter to a node in iteration r, the
// weightiest first: the certificates that the rules act on, then what is recent.
func relevant(held *consensus.Tally, r consensus.Iteration) []consensus.Claim {
	var claims []consensus.Claim
	add := func(c consensus.Claim) {
		if !c.IsZero() && len(claims) < message.MaxClaims && !slices.Contains(claims, c) {
			claims = append(claims, c)
		}
	}
	for _, c := range [...]consensus.Claim{
		held.Decision(), held.Entry(), held.Best(), held.Highest(consensus.BitValue(0)), held.Highest(consensus.BitValue(1)),
	} {
		add(c)
	}
	for _, c := range held.Proposals(r) {
		add(held.Highest(c.Claim().Value))
	}
	// A corrupt sender can vote for many blocks, but cannot make them heavy.
	rest := held.Claims()
	slices.SortStableFunc(rest, func(a, b consensus.Claim) int { return cmp.Compare(held.Seats(b), held.Seats(a)) })
	for _, c := range rest {
		if gap := int64(c.Iteration) - int64(r); gap >= -1 && gap <= 1 || gap < 0 && (c.Kind == consensus.Commit || c.Kind == consensus.Send) {
			add(c)
		}
	}
	return claims
}

func holdings(pool *engine.Pool, held *consensus.Tally, r consensus.Iteration) (list []message.Holding) {
	room := message.MaxHeldSenders
	for _, c := range relevant(held, r) {
		h := message.Holding{Claim: c, Complete: held.Certified(c) && !pool.Gathers(c.Kind)}
		if !h.Complete {
			tickets := held.Tickets(c)
			h.Senders = sendersOf(tickets[:min(len(tickets), room)])
			room -= len(h.Senders)
		}
		list = append(list, h)
	}
	return list
}

// Missing answers a request for tickets from what the pool holds.
func Missing(pool *engine.Pool, req message.Request) (reply message.Reply) {
	theirs := make(map[consensus.Claim]message.Holding, len(req.Held))
	for _, h := range req.Held {
		theirs[h.Claim] = h
	}
	pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		room := message.MaxReplyTickets
		for _, c := range relevant(held, req.Iteration) {
			if theirs[c].Complete || room <= 0 {
				continue
			}
			// Only a whole certificate gets past the limits on loose tickets.
			if (req.Whole || uint64(c.Iteration) > uint64(req.Iteration)+1) && c.Kind != consensus.Propose {
				if cert, ok := held.Certificate(c); ok {
					reply.Whole, room = append(reply.Whole, cert), room-len(cert.Tickets)
					continue
				}
			}
			batch := consensus.Certificate{Claim: c}
			for _, v := range held.Tickets(c) {
				if _, has := slices.BinarySearch(theirs[c].Senders, v.Sender()); !has && len(batch.Tickets) < room {
					batch.Tickets = append(batch.Tickets, v.Ticket())
				}
			}
			if len(batch.Tickets) > 0 {
				reply.Loose, room = append(reply.Loose, batch), room-len(batch.Tickets)
			}
		}
	})
	return reply
}
