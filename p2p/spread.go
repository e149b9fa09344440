package p2p

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// tellBatches is how many batches an announcement waits. A frame costs as much work
	// as a ticket, and by then the pushes have made many of them needless.
	tellBatches = 2
	// Up to smallRoster validators who all speak, each ticket is pushed to smallFanOut
	// peers. Bytes are few there, and round trips are what a step costs.
	smallRoster = 256
	smallFanOut = 3
)

func (s *session) fanOut() int {
	if setup := s.pool.Setup(); s.n.cfg.Push == 0 && !setup.Committee.Sampled() && setup.Roster.Len() <= smallRoster {
		return smallFanOut
	}
	return max(s.n.cfg.Push, 1)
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
			peers := slices.DeleteFunc(slices.Clone(s.n.neighbours.audience()), func(p peer.ID) bool { return !g.isNews(v.Sender(), p) })
			s.n.gossip.sendAll(groupID{s.instance, g.claim}, peers, frameOf(s.pool, v))
		}
		s.dropOffer(g, v.Sender())
	}
	g.fresh = nil
}

// isNews reports whether the peer may want the sender's ticket, and has not heard of it here.
func (g *group) isNews(sender keys.Index, p peer.ID) bool {
	o := g.offers[sender]
	return !slices.Contains(g.complete, p) && (o == nil || !slices.Contains(o.holders, p))
}

// push sends each fresh ticket to the peers whose turn it is. A ticket that other
// neighbours have too is widespread, and is pushed to fewer.
func (s *session) push(g *group, now time.Time, out outbox) {
	batch := g.fresh[:min(len(g.fresh), maxFrameTickets)]
	if g.fresh = g.fresh[len(batch):]; len(batch) == 0 {
		return
	}
	audience, fanOut := s.n.neighbours.audience(), s.fanOut()
	for _, v := range batch {
		o := g.offers[v.Sender()]
		pushes := fanOut - max(len(o.holders)-1, 0)
		for i := 0; i < len(audience) && pushes > 0; i++ {
			if p := audience[(s.turn+i)%len(audience)]; g.isNews(v.Sender(), p) {
				f := out.to(p)
				f.tickets, o.holders, pushes = append(f.tickets, v.Ticket()), append(o.holders, p), pushes-1
			}
		}
		g.untold = append(g.untold, v.Sender())
	}
	s.turn += fanOut
	g.tellAt = earliest(g.tellAt, now.Add(tellBatches*s.batch()))
}

// announce tells the rest of the mesh of the pushed tickets.
func (s *session) announce(g *group, now time.Time, out outbox) {
	if now.Before(g.tellAt) || len(g.untold) == 0 {
		return
	}
	batch := g.untold[:min(len(g.untold), maxFrameTickets)]
	for _, sender := range batch {
		for _, p := range s.n.neighbours.audience() {
			if g.isNews(sender, p) {
				f := out.to(p)
				f.have = append(f.have, sender)
			}
		}
		s.dropOffer(g, sender)
	}
	if g.untold = g.untold[len(batch):]; len(g.untold) == 0 {
		g.untold, g.tellAt = nil, time.Time{}
	}
}

// superseded reports whether a later certificate, which is passed on, gives a peer all
// that the claim's would. The synchronous protocols need every round's tickets.
func superseded(setup *consensus.Setup, held *consensus.Tally, c consensus.Claim) bool {
	return !setup.Synchronous() && c.Kind != consensus.Commit && !held.Decision().IsZero()
}
