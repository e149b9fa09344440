package tickets

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// frameOf carries one ticket, and with a proposal its block if that is small.
func frameOf(pool *engine.Pool, v consensus.Verified) *message.Frame {
	f := &message.Frame{Tickets: []consensus.Ticket{v.Ticket()}}
	if v.Claim().Kind == consensus.Propose {
		block := pool.Block(v.Claim().Value)
		if f.HasBlock = block != nil; len(block) <= message.MaxInlineBlock {
			f.Block = block
		}
	}
	return f
}

// pushProposals sends them to the whole audience at once: they are few, and every vote
// waits for them. Only the best so far goes on: for each bit, or on blocks the best of
// all, so five proposers do not cost five blocks.
func (s *session) pushProposals(g *group) {
	if kind := g.claim.Kind; kind != consensus.Propose && kind != consensus.Send {
		return
	}
	for _, v := range g.fresh {
		o := g.offers[v.Sender()]
		if s.isBest(v) {
			var to []peer.ID
			direct := 0
			for _, p := range pushOrder(s.cfg.Table.View(), rand.Int(), false) {
				news := g.isNews(o, s.contact(p))
				if news && s.spares(p) {
					direct++
				}
				if news && (!s.spares(p) || direct <= directProposalPushes) {
					to = append(to, p)
				}
			}
			s.cfg.Sender.SendAll(s.id(g.claim), to, frameOf(s.pool, v))
		} else if s.pool.Setup().OnBlocks() {
			s.outranked = append(s.outranked, v)
			s.outrankedAt = tasks.Earliest(s.outrankedAt, time.Now().Add(s.pool.Waits().Step))
		}
		if o != nil {
			g.dropOffer(o)
		}
	}
	g.fresh = nil
}

// isBest reports whether no proposal that the node holds outranks this one. A candidate's
// is passed over only for another candidate's.
func (s *session) isBest(v consensus.Verified) (best bool) {
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		best = !slices.ContainsFunc(held.Proposals(v.Claim().Iteration), func(p consensus.Verified) bool {
			return p.Rank() < v.Rank() && (p.Claim() == v.Claim() || s.pool.Setup().OnBlocks()) && (held.Announced(p) || !held.Announced(v))
		})
	})
	return best
}

// pushOutranked passes on the other proposals once the best has had a step, since its block
// may be missing or invalid. It returns when it should next be called.
func (s *session) pushOutranked(now time.Time) time.Time {
	if now.Before(s.outrankedAt) {
		return s.outrankedAt
	}
	for _, v := range s.outranked {
		s.cfg.Sender.SendAll(s.id(v.Claim()), s.cfg.Table.View().Audience, frameOf(s.pool, v))
	}
	s.outranked, s.outrankedAt = nil, time.Time{}
	return s.outrankedAt
}

// isNews reports whether the peer may want the ticket, and has not heard of it here.
func (g *group) isNews(o *offer, c *contact) bool {
	return !slices.Contains(g.complete, c) && (o == nil || !slices.Contains(o.holders, c))
}

// push sends each fresh ticket to the peers whose turn it is, friends first. A ticket that
// other friends have too is widespread, and is pushed to fewer; but only named peers' word
// keeps it from named ones.
func (s *session) push(g *group, now time.Time) {
	batch := g.fresh[:min(len(g.fresh), message.MaxFrameTickets)]
	if len(batch) == 0 {
		return
	}
	view := s.cfg.Table.View()
	first := s.fanOut(batch[0], g.pushed, view)
	order := pushOrder(view, s.nextPush, first > 1)
	if s.tapers() && first > len(order) {
		order = widen(order, view, s.nextPush)
	}
	targets := s.contactsOf(order)
	for _, v := range batch {
		o, fanOut := g.offers[v.Sender()], s.fanOut(v, g.pushed, view)
		g.pushed += v.Seats()
		var holders [tiers]int
		for _, c := range o.holders {
			holders[c.in(view).tier]++
		}
		for i, pushed := 0, 0; i < len(targets) && pushed < fanOut; i++ {
			c, known := targets[i], holders[namedTier]
			if c.in(view).tier != namedTier {
				known += holders[meritTier]
			}
			if pushed+max(known-1, 0) < fanOut && g.isNews(o, c) {
				// A direct peer uses up a push, or the few others would get one from everyone.
				if pushed++; !s.spares(c.id) {
					f := s.outbox.to(c)
					f.Tickets, o.holders = append(f.Tickets, v.Ticket()), append(o.holders, c)
				}
			}
		}
		g.unannounced = append(g.unannounced, o)
	}
	g.fresh = slices.Delete(g.fresh, 0, len(batch))
	s.nextPush += first
	g.announceAt = tasks.Earliest(g.announceAt, now.Add(announceBatches*s.batch()))
}

// announce tells the rest of the audience of the pushed tickets.
func (s *session) announce(g *group, now time.Time) {
	if now.Before(g.announceAt) || len(g.unannounced) == 0 {
		return
	}
	batch := g.unannounced[:min(len(g.unannounced), message.MaxFrameTickets)]
	audience := slices.DeleteFunc(s.contactsOf(s.cfg.Table.View().Audience), func(c *contact) bool { return s.spares(c.id) })
	for _, o := range batch {
		for _, c := range audience {
			if g.isNews(o, c) {
				f := s.outbox.to(c)
				f.Have = append(f.Have, o.sender)
			}
		}
		g.dropOffer(o)
	}
	if g.unannounced = slices.Delete(g.unannounced, 0, len(batch)); len(g.unannounced) == 0 {
		g.announceAt = time.Time{}
	}
}

// announceHeld tells peers that are new to the audience, or friends that connect,
// what the pool holds of late.
func (s *session) announceHeld(to []peer.ID) {
	if len(to) == 0 {
		return
	}
	view := s.cfg.Table.View()
	to = slices.DeleteFunc(slices.Clone(to), func(p peer.ID) bool { return !peers.In(view.AudienceAndFriends, p) })
	news := map[consensus.Claim]message.Frame{}
	s.pool.View(func(held *consensus.Tally, current consensus.Iteration) {
		for _, c := range relevant(held, current) {
			if s.retired.IsZero() || c == held.Decision() {
				news[c] = message.Frame{Have: sendersOf(held.Tickets(c)), Complete: held.Certified(c) && !s.pool.Gathers(c.Kind)}
			}
		}
	})
	var cost peers.Cost
	for c, f := range news {
		for chunk := range slices.Chunk(f.Have, message.MaxFrameTickets) {
			s.cfg.Sender.SendAll(s.id(c), to, &message.Frame{Have: chunk, Complete: f.Complete})
			cost += peers.WasteOf(len(chunk))
		}
	}
	// A stranger can leave the mesh and join it again as often as it likes.
	for _, p := range to {
		if cost > 0 && !view.IsFriend(p) {
			s.cfg.Table.Charge(p, cost)
		}
	}
}

func sendersOf(tickets []consensus.Verified) []keys.Index {
	senders := make([]keys.Index, len(tickets))
	for i, v := range tickets {
		senders[i] = v.Sender()
	}
	return senders
}

// superseded reports whether a later certificate, which is passed on, gives a peer all
// that the claim's would. The synchronous protocols need every round's tickets.
func superseded(setup *consensus.Setup, held *consensus.Tally, c consensus.Claim) bool {
	return !setup.Synchronous() && c.Kind != consensus.Commit && !held.Decision().IsZero()
}
