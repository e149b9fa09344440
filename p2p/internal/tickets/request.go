package tickets

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// request asks for as many offered tickets as the pool still has use for. It returns
// when the first request that is out will have waited too long.
//
// Each tier is asked as if those below had offered nothing. Otherwise peers who announce
// everything first, under fresh ids, could delay every step.
func (s *session) request(g *group, now time.Time) (retry time.Time) {
	if !s.retired.IsZero() && g.claim.Kind != consensus.Commit {
		return time.Time{}
	}
	if first := g.askAt[s.bestTier()]; now.Before(first) {
		return first
	}
	view, requestTimeout := s.cfg.Table.View(), s.requestTimeout()
	if oldest := s.sortOffers(g, view, now, requestTimeout); !oldest.IsZero() {
		retry = oldest.Add(requestTimeout)
	}
	coming := s.scratch.coming[:0]
	for t, open := range s.scratch.open {
		if coming = append(coming, s.scratch.awaited[t]...); len(open) == 0 {
			continue
		}
		if now.Before(g.askAt[t]) {
			retry = tasks.Earliest(retry, g.askAt[t])
			continue
		}
		// Or whoever announced first would decide what is asked for.
		rand.Shuffle(len(open), func(i, j int) { open[i], open[j] = open[j], open[i] })
		chosen := s.pool.Select(g.claim, open, coming)
		if len(chosen) == 0 {
			continue
		}
		batch, soonest := s.batch(), time.Duration(math.MaxInt64)
		if s.tapers() {
			g.askAt[t] = now.Add(askBatches * batch)
		}
		for _, sender := range chosen {
			soonest = min(soonest, s.ask(g, g.offers[sender], view, now, requestTimeout))
		}
		retry, coming = tasks.Earliest(retry, now.Add(soonest)), append(coming, chosen...)
	}
	s.scratch.coming = coming
	return retry
}

// bestTier is the first that has a neighbour. While it must wait, so must all.
func (s *session) bestTier() tier {
	view, best := s.cfg.Table.View(), strangerTier
	for _, p := range view.Friends {
		best = min(best, tierOf(p, view))
	}
	return best
}

// sortOffers lists in the scratch, by tier, the tickets that may be asked for and those that
// are awaited. It returns when the oldest request that has time left was made.
func (s *session) sortOffers(g *group, view *peers.View, now time.Time, requestTimeout time.Duration) (oldest time.Time) {
	open, awaited, overdue := &s.scratch.open, &s.scratch.awaited, now.Add(-requestTimeout)
	for t := range tiers {
		open[t], awaited[t] = open[t][:0], awaited[t][:0]
	}
	g.lacking = slices.DeleteFunc(g.lacking, func(o *offer) bool { return o.counted })
	for _, o := range g.lacking {
		best := tiers
		for _, c := range o.holders[o.tried:] {
			best = min(best, c.in(view).tier)
		}
		if s.stillAwaited(g, o, now, overdue) {
			oldest = tasks.Earliest(oldest, o.asked)
			if asked := o.holders[o.tried-1].in(view).tier; asked <= best {
				awaited[asked] = append(awaited[asked], o.sender)
				continue
			}
		}
		if best < tiers {
			open[best] = append(open[best], o.sender)
		}
	}
	return oldest
}

// A tier is a set of peers that none of a later one can hold up.
type tier uint8

const (
	namedTier tier = iota
	meritTier
	strangerTier
	tiers
)

func tierOf(p peer.ID, view *peers.View) tier {
	return [...]tier{peers.Named: namedTier, peers.Proven: meritTier, peers.Earned: meritTier, peers.Stranger: strangerTier}[view.Standing(p)]
}

// stillAwaited reports whether a request for the ticket is out, and was made after overdue.
func (s *session) stillAwaited(g *group, o *offer, now, overdue time.Time) bool {
	if o.asked.IsZero() {
		return false
	}
	asked := o.holders[o.tried-1].id
	if o.asked.After(overdue) && !s.roundTrips.isSlow(asked) {
		return true
	}
	if o.asked = (time.Time{}); !s.roundTrips.isSlow(asked) && len(s.pool.Select(g.claim, []keys.Index{o.sender}, nil)) > 0 {
		s.roundTrips.slow[asked] = now.Add(slowFor)
	}
	return false
}

// ask adds a request for the ticket to the best holder's frame, and returns how soon to look again.
func (s *session) ask(g *group, o *offer, view *peers.View, now time.Time, requestTimeout time.Duration) time.Duration {
	best, least := o.tried, math.MaxInt
	for i := o.tried; i < len(o.holders); i++ {
		if cost := s.cost(o.holders[i].in(view)); cost < least {
			best, least = i, cost
		}
	}
	c := o.holders[best]
	if !c.neighbour && !s.cfg.Table.IsOpen(c.id) {
		// The stream to a new peer may open just after its first words, or never.
		return requestTimeout / 2
	}
	f := s.outbox.to(c)
	if len(f.Want) == message.MaxFrameTickets {
		return s.batch()
	}
	if f.Want = append(f.Want, o.sender); len(f.Want) == 1 && len(g.asked) < message.MaxFrameTickets {
		g.asked = append(g.asked, openRequest{c.id, now, o.sender})
	}
	o.holders[o.tried], o.holders[best] = o.holders[best], o.holders[o.tried]
	o.tried, o.asked = o.tried+1, now
	return requestTimeout
}

// cost prefers a peer that can be written to, then a friend, then one that answers, then
// a named one, and then one that gets a frame anyway.
func (s *session) cost(c *contact) (cost int) {
	for _, worse := range [...]bool{!c.neighbour, c.tier == strangerTier, s.roundTrips.isSlow(c.id), c.tier != namedTier, c.frame == nil || len(c.frame.Want) == 0} {
		if cost <<= 1; worse {
			cost++
		}
	}
	return cost
}
