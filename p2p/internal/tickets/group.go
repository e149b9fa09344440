package tickets

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// A group is the relay's state for one claim.
type group struct {
	claim consensus.Claim
	// opener is the peer on whose word the group exists, until a ticket proves it.
	opener   peer.ID
	complete []peer.ID
	heard    time.Time // its latest ticket
	// arrivals are the tickets not yet verified, fresh those counted and not yet pushed, and
	// unannounced those pushed and not yet announced.
	arrivals    []arrival
	fresh       []consensus.Verified
	unannounced []keys.Index
	announceAt  time.Time
	// pushed is the seats of all that have left fresh.
	pushed eligibility.Seats
	offers map[keys.Index]*offer
	asked  []openRequest
	// askAt is the earliest time for the next requests.
	askAt time.Time
}

// An offer tracks one ticket from the first word of it until it has been passed on.
type offer struct {
	// holders have the ticket. The first tried of them have been asked for it.
	holders []peer.ID
	tried   int
	asked   time.Time // zero unless a request is out
	counted bool
	// charged is the peer whose quota of offers this one uses.
	charged peer.ID
}

// heldBy reports whether it is news that the peer holds the ticket.
func (g *group) heldBy(sender keys.Index, p peer.ID) bool {
	o := g.offers[sender]
	if o == nil || slices.Contains(o.holders, p) {
		return false
	}
	o.holders = append(o.holders, p)
	return true
}

// takeOffers notes the tickets that a peer announces.
func (s *session) takeOffers(g *group, from peer.ID, senders []keys.Index) {
	if len(senders) == 0 {
		return
	}
	news, limit := false, s.quotaOf(from).offers
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		for _, sender := range senders {
			if g.offers[sender] == nil && !held.Has(g.claim, sender) {
				if s.offered[from] >= limit {
					s.cfg.Counters.Offers.Add(1)
					return
				}
				s.offered[from]++
				g.offers[sender] = &offer{charged: from}
			}
			news = g.heldBy(sender, from) || news
		}
	})
	switch {
	case !news:
	case s.roundTrips.isSlow(from) && !s.cfg.Table.IsFriend(from):
		s.schedule(g, time.Now().Add(s.requestTimeout()))
	default:
		// Waiting a batch lets pushed copies arrive, and the request ride with other news.
		s.schedule(g, s.nextFlush(time.Now()))
	}
}

func (s *session) dropOffer(g *group, sender keys.Index) {
	if o := g.offers[sender]; o != nil && o.charged != "" {
		s.offered[o.charged]--
	}
	delete(g.offers, sender)
}

// dropHolder takes the peer out of the group's offers. Those that it made first pass to a
// friend that holds them too, or go. It returns a friend with an offer left, if there is one.
func (s *session) dropHolder(g *group, p peer.ID) (friend peer.ID) {
	view := s.cfg.Table.View()
	for sender, o := range g.offers {
		if i := slices.Index(o.holders, p); i >= 0 {
			if o.holders = slices.Delete(o.holders, i, i+1); i < o.tried {
				if o.tried--; i == o.tried {
					o.asked = time.Time{}
				}
			}
		}
		successor := slices.IndexFunc(o.holders, view.IsFriend)
		if successor >= 0 {
			friend = o.holders[successor]
		}
		switch {
		case o.charged != p:
		case o.counted:
			o.charged = ""
		case successor >= 0:
			o.charged = friend
			s.offered[friend]++
		default:
			s.dropOffer(g, sender)
		}
	}
	return friend
}

// outbox gathers a flush into one frame for each peer.
type outbox map[peer.ID]*message.Frame

func (b outbox) to(p peer.ID) *message.Frame {
	if b[p] == nil {
		b[p] = &message.Frame{}
	}
	return b[p]
}

// flush passes on the fresh tickets and asks for the offered ones. It returns when
// it must run again, or the zero time.
func (s *session) flush(g *group, now time.Time) (retry time.Time) {
	s.verify(g, len(g.arrivals))
	var complete, needless bool
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		complete, needless = held.Certified(g.claim), superseded(s.pool.Setup(), held, g.claim)
	})
	if needless {
		return time.Time{}
	}
	s.pushProposals(g)
	out := outbox{}
	s.push(g, now, out)
	s.announce(g, now, out)
	if retry = tasks.Earliest(s.request(g, now, out), g.announceAt); len(g.fresh) > 0 {
		retry = now
	}
	for _, f := range out {
		s.flushed = now
		f.Complete = complete && !s.pool.Gathers(g.claim.Kind)
	}
	s.cfg.Sender.Send(s.id(g.claim), out)
	return retry
}
