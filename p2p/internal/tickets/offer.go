package tickets

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// usualHolders is the size of a mesh.
const usualHolders = 6

// An offer tracks one ticket from the first word of it until it has been passed on.
type offer struct {
	sender  keys.Index
	counted bool
	// holders have the ticket. The first tried of them have been asked for it.
	holders []*contact
	tried   int
	asked   time.Time // zero unless a request is out
	// charged is the peer whose quota of offers this one uses, if any.
	charged *contact
	// room spares most lists of holders an allocation.
	room [usualHolders]*contact
}

func (g *group) addOffer(sender keys.Index) *offer {
	o := &offer{sender: sender}
	o.holders, g.offers[sender] = o.room[:0], o
	return o
}

func (g *group) dropOffer(o *offer) {
	o.chargeTo(nil)
	delete(g.offers, o.sender)
}

func (o *offer) chargeTo(c *contact) {
	if o.charged != nil {
		o.charged.offered--
	}
	if o.charged = c; c != nil {
		c.offered++
	}
}

// heldBy reports whether it is news that the peer holds the ticket. The offer may be nil.
func (o *offer) heldBy(c *contact) bool {
	if o == nil || slices.Contains(o.holders, c) {
		return false
	}
	o.holders = append(o.holders, c)
	return true
}

// takeOffers notes the tickets that a peer announces.
func (s *session) takeOffers(g *group, from *contact, senders []keys.Index) {
	if len(senders) == 0 {
		return
	}
	news, limit := false, s.quotaOf(from.id).offers
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		for _, sender := range senders {
			o := g.offers[sender]
			if o == nil && !held.Has(g.claim, sender) {
				if from.offered >= limit {
					s.cfg.Counters.Offers.Add(1)
					return
				}
				o = g.addOffer(sender)
				o.chargeTo(from)
				g.lacking = append(g.lacking, o)
			}
			news = o.heldBy(from) || news
		}
	})
	switch {
	case !news:
	case s.roundTrips.isSlow(from.id) && !s.cfg.Table.IsFriend(from.id):
		s.schedule(g, time.Now().Add(s.requestTimeout()))
	default:
		// Waiting a batch lets pushed copies arrive, and the request ride with other news.
		s.schedule(g, s.nextFlush(time.Now()))
	}
}

// dropHolder takes the peer out of the group's offers. Those that it made first pass to a
// friend that holds them too, or go. It returns a friend with an offer left, if there is one.
func (s *session) dropHolder(g *group, c *contact) (friend peer.ID) {
	view := s.cfg.Table.View()
	for _, o := range g.offers {
		if i := slices.Index(o.holders, c); i >= 0 {
			if o.holders = slices.Delete(o.holders, i, i+1); i < o.tried {
				if o.tried--; i == o.tried {
					o.asked = time.Time{}
				}
			}
		}
		successor := slices.IndexFunc(o.holders, func(h *contact) bool { return h.in(view).tier != strangerTier })
		if successor >= 0 {
			friend = o.holders[successor].id
		}
		switch {
		case o.charged != c:
		case o.counted:
			o.chargeTo(nil)
		case successor >= 0:
			o.chargeTo(o.holders[successor])
		default:
			g.dropOffer(o)
		}
	}
	g.lacking = slices.DeleteFunc(g.lacking, func(o *offer) bool { return o.charged == nil })
	return friend
}
