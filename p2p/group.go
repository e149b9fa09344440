package p2p

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// A group is the relay's state for one claim.
type group struct {
	claim consensus.Claim
	// opener is the peer on whose word the group exists, until a ticket proves it.
	opener   peer.ID
	complete []peer.ID
	// fresh are the tickets counted and not yet pushed, and untold those pushed and not
	// yet announced.
	fresh  []consensus.Verified
	untold []keys.Index
	tellAt time.Time
	offers map[keys.Index]*offer
	asked  []asking
}

// An offer tracks one ticket from the first word of it until it has been passed on.
type offer struct {
	// holders have the ticket. The first tried of them have been asked for it.
	holders []peer.ID
	tried   int
	asked   time.Time // zero unless a request is out
	counted bool
	// charged is the peer whose allowance of offers this one uses.
	charged peer.ID
}

func (g *group) heldBy(sender keys.Index, p peer.ID) {
	if o := g.offers[sender]; o != nil && !slices.Contains(o.holders, p) {
		o.holders = append(o.holders, p)
	}
}

// takeOffers notes the tickets that a peer announces, and reports whether any is news.
func (s *session) takeOffers(g *group, from peer.ID, senders []keys.Index) (news bool) {
	if len(senders) == 0 {
		return false
	}
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		for _, sender := range senders {
			if g.offers[sender] == nil && !held.Has(g.claim, sender) {
				if s.offered[from] >= maxOffers {
					s.n.counters.offers.Add(1)
					return
				}
				s.offered[from]++
				g.offers[sender], news = &offer{charged: from}, true
			}
			g.heldBy(sender, from)
		}
	})
	if len(g.offers) > 0 {
		// Waiting a batch lets pushed copies arrive, and the request ride with other news.
		s.schedule(g, time.Now().Add(s.batch()))
	}
	return news
}

func (s *session) dropOffer(g *group, sender keys.Index) {
	if o := g.offers[sender]; o != nil && o.charged != "" {
		s.offered[o.charged]--
	}
	delete(g.offers, sender)
}

// outbox gathers a flush into one frame for each peer.
type outbox map[peer.ID]*frame

func (b outbox) to(p peer.ID) *frame {
	if b[p] == nil {
		b[p] = &frame{}
	}
	return b[p]
}

// flush passes on the fresh tickets and asks for the offered ones. It returns when
// it must run again, or the zero time.
func (s *session) flush(g *group, now time.Time) (retry time.Time) {
	var complete, needless bool
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		complete, needless = held.Certified(g.claim), superseded(s.pool.Setup(), held, g.claim)
	})
	if needless {
		return time.Time{}
	}
	s.hurry(g)
	out := outbox{}
	s.push(g, now, out)
	s.announce(g, now, out)
	if retry = earliest(s.request(g, now, out), g.tellAt); len(g.fresh) > 0 {
		retry = now
	}
	for _, f := range out {
		f.complete = complete && !s.pool.Gathers(g.claim.Kind)
	}
	s.n.gossip.send(groupID{s.instance, g.claim}, out)
	return retry
}

// request asks for as many offered tickets as the pool still has use for. It returns
// when the first request that is out will have waited too long.
func (s *session) request(g *group, now time.Time, out outbox) (retry time.Time) {
	var open, awaited []keys.Index
	patience := s.patience()
	for sender, o := range g.offers {
		if o.counted {
			continue
		}
		if !o.asked.IsZero() {
			asked, due := o.holders[o.tried-1], o.asked.Add(patience)
			if now.Before(due) && !s.delays.isSlow(asked) {
				awaited, retry = append(awaited, sender), earliest(retry, due)
				continue
			}
			if o.asked = (time.Time{}); !s.delays.isSlow(asked) && len(s.pool.Select(g.claim, []keys.Index{sender}, nil)) > 0 {
				s.delays.slow[asked] = now.Add(slowFor)
			}
		}
		if o.tried < len(o.holders) {
			open = append(open, sender)
		}
	}
	if !s.retired.IsZero() && g.claim.Kind != consensus.Commit {
		return time.Time{}
	}
	for _, sender := range s.pool.Select(g.claim, open, awaited) {
		o := g.offers[sender]
		// Prefer a peer that answers, and among those one that gets a frame anyway.
		best := o.tried
		for i := best + 1; i < len(o.holders); i++ {
			if s.cost(o.holders[i], out) < s.cost(o.holders[best], out) {
				best = i
			}
		}
		if p := o.holders[best]; !s.n.neighbours.isOpen(p) {
			// The stream to a new peer may open just after its first words.
			if s.n.host.Network().Connectedness(p) != network.Connected {
				o.holders = slices.Delete(o.holders, best, best+1)
			}
			retry = earliest(retry, now.Add(shortestPatience))
			continue
		}
		f := out.to(o.holders[best])
		if len(f.want) == maxFrameTickets {
			retry = earliest(retry, now.Add(s.batch()))
			continue
		}
		if f.want = append(f.want, sender); len(f.want) == 1 && len(g.asked) < maxFrameTickets {
			g.asked = append(g.asked, asking{o.holders[best], now})
		}
		o.holders[o.tried], o.holders[best] = o.holders[best], o.holders[o.tried]
		o.tried, o.asked = o.tried+1, now
		retry = earliest(retry, now.Add(patience))
	}
	return retry
}

func (s *session) cost(p peer.ID, out outbox) int {
	switch {
	case s.delays.isSlow(p) || !s.n.neighbours.isOpen(p):
		return 2
	case out[p] == nil || len(out[p].want) == 0:
		return 1
	}
	return 0
}
