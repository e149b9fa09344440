package tickets

import (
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
func (s *session) request(g *group, now time.Time, out outbox) (retry time.Time) {
	if !s.retired.IsZero() && g.claim.Kind != consensus.Commit {
		return time.Time{}
	}
	if now.Before(g.askAt) {
		return g.askAt
	}
	var open, awaited [tiers][]keys.Index
	view, requestTimeout := s.cfg.Table.View(), s.requestTimeout()
	for sender, o := range g.offers {
		if o.counted {
			continue
		}
		best, waiting := tiers, s.stillAwaited(g, sender, now, requestTimeout)
		for _, p := range o.holders[o.tried:] {
			best = min(best, tierOf(p, view))
		}
		if waiting {
			retry = tasks.Earliest(retry, o.asked.Add(requestTimeout))
			if asked := tierOf(o.holders[o.tried-1], view); asked <= best {
				awaited[asked] = append(awaited[asked], sender)
				continue
			}
		}
		if best < tiers {
			open[best] = append(open[best], sender)
		}
	}
	var coming []keys.Index
	for t := range tiers {
		if coming = append(coming, awaited[t]...); len(open[t]) == 0 {
			continue
		}
		chosen := s.pool.Select(g.claim, open[t], coming)
		if len(chosen) > 0 && s.tapers() {
			g.askAt = now.Add(askBatches * s.batch())
		}
		for _, sender := range chosen {
			retry = tasks.Earliest(retry, now.Add(s.ask(g, sender, view, now, out)))
		}
		coming = append(coming, chosen...)
	}
	return retry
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

// stillAwaited reports whether a request for the ticket is out, and has time left.
func (s *session) stillAwaited(g *group, sender keys.Index, now time.Time, requestTimeout time.Duration) bool {
	o := g.offers[sender]
	if o.asked.IsZero() {
		return false
	}
	asked := o.holders[o.tried-1]
	if now.Before(o.asked.Add(requestTimeout)) && !s.roundTrips.isSlow(asked) {
		return true
	}
	if o.asked = (time.Time{}); !s.roundTrips.isSlow(asked) && len(s.pool.Select(g.claim, []keys.Index{sender}, nil)) > 0 {
		s.roundTrips.slow[asked] = now.Add(slowFor)
	}
	return false
}

// ask adds a request for the ticket to the best holder's frame, and returns how soon to look again.
func (s *session) ask(g *group, sender keys.Index, view *peers.View, now time.Time, out outbox) time.Duration {
	o := g.offers[sender]
	best := o.tried
	for i := best + 1; i < len(o.holders); i++ {
		if s.cost(o.holders[i], view, out) < s.cost(o.holders[best], view, out) {
			best = i
		}
	}
	p := o.holders[best]
	if !peers.In(view.Neighbours, p) && !s.cfg.Table.IsOpen(p) {
		// The stream to a new peer may open just after its first words, or never.
		return s.requestTimeout() / 2
	}
	f := out.to(p)
	if len(f.Want) == message.MaxFrameTickets {
		return s.batch()
	}
	if f.Want = append(f.Want, sender); len(f.Want) == 1 && len(g.asked) < message.MaxFrameTickets {
		g.asked = append(g.asked, openRequest{p, now, sender})
	}
	o.holders[o.tried], o.holders[best] = o.holders[best], o.holders[o.tried]
	o.tried, o.asked = o.tried+1, now
	return s.requestTimeout()
}

// cost prefers a peer that can be written to, then a friend, then one that answers, then
// a named one, and then one that gets a frame anyway.
func (s *session) cost(p peer.ID, view *peers.View, out outbox) (cost int) {
	for _, worse := range [...]bool{!peers.In(view.Neighbours, p), !view.IsFriend(p), s.roundTrips.isSlow(p), tierOf(p, view) != namedTier, out[p] == nil || len(out[p].Want) == 0} {
		if cost <<= 1; worse {
			cost++
		}
	}
	return cost
}
