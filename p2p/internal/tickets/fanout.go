package tickets

import (
	"cmp"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	// Up to smallRoster validators who all speak, each ticket is pushed to smallFanOut
	// peers. Bytes are few there, and round trips are what a step costs.
	smallRoster = 256
	smallFanOut = 3
	// widestFanOut is for the youngest tickets, and may reach past the audience.
	widestFanOut = 12
	// The fan-out is a quorum, less this part of it, over the seats held. That brings a node
	// a little over two copies of a ticket.
	sparedPart = 6
	// A ticket with one part in heavyPart of a quorum is pushed to the whole audience, however
	// late it comes. Few can be so heavy, and each is hard to do without.
	heavyPart = 32
)

// tapers reports whether the fan-out falls as a claim's tickets come in.
func (s *session) tapers() bool {
	setup := s.pool.Setup()
	return s.cfg.Push == 0 && (setup.Committee.Sampled() || setup.Roster.Len() > smallRoster)
}

// fanOut is how many peers are pushed a ticket, after tickets of so many seats.
//
// A committee speaks at about one time, so the share of its tickets that a node holds is also
// about the share of nodes that hold the next to come. While that is small nearly every push is
// news, and later most would be copies. So the node's own count tells a ticket's age, at any
// size of network and with no word from a relay.
func (s *session) fanOut(v consensus.Verified, before eligibility.Seats, view *peers.View) int {
	if !s.tapers() {
		return cmp.Or(s.cfg.Push, smallFanOut)
	}
	setup := s.pool.Setup()
	reach := setup.Threshold(v.Claim().Kind) - setup.Threshold(v.Claim().Kind)/sparedPart
	fanOut := int(min(max(reach/max(before, 1), 1), widestFanOut))
	if v.Seats() > 1 && v.Seats() >= setup.Committee.Quorum/heavyPart {
		return max(fanOut, len(view.Audience))
	}
	return fanOut
}

// pushOrder returns the audience with its friends first, and each tier rotated. Named peers
// lead only if there are pushes to spare, since a ticket must also spread beyond them.
func pushOrder(view *peers.View, rotation int, namedFirst bool) (order []peer.ID) {
	var lists [tiers][]peer.ID
	for _, p := range view.Audience {
		t := tierOf(p, view)
		if !namedFirst {
			t = max(t, meritTier)
		}
		lists[t] = append(lists[t], p)
	}
	for _, list := range lists {
		order = appendRotated(order, list, rotation)
	}
	return order
}

// widen adds the other neighbours to the order, friends first.
func widen(order []peer.ID, view *peers.View, rotation int) []peer.ID {
	for _, list := range [...][]peer.ID{view.Friends, view.Strangers} {
		order = appendRotated(order, peers.Added(view.Audience, list), rotation)
	}
	return order
}

func appendRotated(order, list []peer.ID, rotation int) []peer.ID {
	i := rotation % max(len(list), 1)
	return append(append(order, list[i:]...), list[:i]...)
}
