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
	// fresh are the tickets counted and not yet passed on.
	fresh  []consensus.Verified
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

// hurry pushes proposals to the whole mesh at once: they are few, and every vote
// waits for them. Only the best so far goes on: for each bit, or on blocks the best of
// all, so five proposers do not cost five blocks. If that proves useless, repair brings
// the others.
func (s *session) hurry(g *group) {
	if kind := g.claim.Kind; kind != consensus.Propose && kind != consensus.Send {
		return
	}
	for _, v := range g.fresh {
		best := true
		s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
			best = !slices.ContainsFunc(held.Proposals(g.claim.Iteration), func(p consensus.Verified) bool {
				return p.Rank() < v.Rank() && (p.Claim() == g.claim || s.pool.Setup().OnBlocks())
			})
		})
		if best {
			s.n.gossip.sendAll(groupID{s.instance, g.claim}, s.lacking(g, v.Sender()), frameOf(s.pool, v))
		}
		s.dropOffer(g, v.Sender())
	}
	g.fresh = nil
}

// lacking lists the audience that may still want the sender's ticket.
func (s *session) lacking(g *group, sender keys.Index) (peers []peer.ID) {
	for _, p := range s.n.neighbours.audience() {
		if o := g.offers[sender]; !slices.Contains(g.complete, p) && (o == nil || !slices.Contains(o.holders, p)) {
			peers = append(peers, p)
		}
	}
	return peers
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
	s.hurry(g)
	out := outbox{}
	batch := g.fresh[:min(len(g.fresh), maxFrameTickets)]
	s.spread(g, batch, out)
	retry = s.request(g, now, out)
	if g.fresh = g.fresh[len(batch):]; len(g.fresh) > 0 {
		retry = now
	} else {
		g.fresh = nil
	}
	var complete bool
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) { complete = held.Certified(g.claim) })
	for _, f := range out {
		f.complete = complete && !s.pool.Gathers(g.claim.Kind)
	}
	s.n.gossip.send(groupID{s.instance, g.claim}, out)
	return retry
}

// spread pushes each ticket to the peers whose turn it is, and announces it to the rest.
// A ticket that other neighbours have too is widespread, and pushed to fewer.
func (s *session) spread(g *group, batch []consensus.Verified, out outbox) {
	audience := s.n.neighbours.audience()
	s.turn++
	for _, v := range batch {
		holders := g.offers[v.Sender()].holders
		pushes := s.n.cfg.Push - max(len(holders)-1, 0)
		for i := range audience {
			p := audience[(s.turn+i)%len(audience)]
			if slices.Contains(g.complete, p) || slices.Contains(holders, p) {
				continue
			}
			if f := out.to(p); pushes > 0 {
				f.tickets, pushes = append(f.tickets, v.Ticket()), pushes-1
			} else {
				f.have = append(f.have, v.Sender())
			}
		}
		s.dropOffer(g, v.Sender())
	}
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
