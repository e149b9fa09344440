package tickets

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// A group is the relay's state for one claim.
type group struct {
	claim consensus.Claim
	// opener is the peer on whose word the group exists, until a ticket proves it.
	opener   peer.ID
	complete []*contact
	heard    time.Time // its latest ticket
	// arrivals are the tickets not yet verified, fresh those counted and not yet pushed, and
	// unannounced those pushed and not yet announced.
	arrivals    []arrival
	fresh       []consensus.Verified
	unannounced []*offer
	announceAt  time.Time
	// pushed is the seats of all that have left fresh.
	pushed eligibility.Seats
	offers map[keys.Index]*offer
	// lacking has every offer that is not counted, and some that have been since the last requests.
	lacking []*offer
	asked   []openRequest
	// askAt is the earliest time for the next requests to each tier.
	askAt [tiers]time.Time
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
	defer s.outbox.empty()
	s.push(g, now)
	s.announce(g, now)
	if retry = tasks.Earliest(s.request(g, now), g.announceAt); len(g.fresh) > 0 {
		retry = now
	}
	for _, f := range s.outbox.frames {
		s.flushed = now
		f.Complete = complete && !s.pool.Gathers(g.claim.Kind)
	}
	s.cfg.Sender.Send(s.id(g.claim), s.outbox.frames)
	return retry
}
