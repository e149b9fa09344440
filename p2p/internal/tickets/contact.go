package tickets

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// A contact is a peer as a session's offers name it. A flush looks at each of them thousands of
// times, which by its id would be as many look-ups.
type contact struct {
	id peer.ID
	// offered is how much of its quota of offers it uses.
	offered int
	// frame is its part of the outbox, during a flush.
	frame *message.Frame

	// view is the one from which the rest was taken.
	view      *peers.View
	tier      tier
	neighbour bool
}

// contact returns the same one until the peer is forgotten.
func (s *session) contact(p peer.ID) *contact {
	c := s.contacts[p]
	if c == nil {
		c = &contact{id: p}
		s.contacts[p] = c
	}
	return c
}

func (s *session) contactsOf(list []peer.ID) []*contact {
	contacts := make([]*contact, len(list))
	for i, p := range list {
		contacts[i] = s.contact(p)
	}
	return contacts
}

// in returns the contact with the tier and the link that it has in the view.
func (c *contact) in(view *peers.View) *contact {
	if c.view != view {
		c.update(view)
	}
	return c
}

func (c *contact) update(view *peers.View) {
	c.view, c.tier, c.neighbour = view, tierOf(c.id, view), peers.In(view.Neighbours, c.id)
}

// An outbox gathers a flush into one frame for each peer. Its frames are used again.
type outbox struct {
	frames     map[peer.ID]*message.Frame
	recipients []*contact
	spare      []*message.Frame
}

func (b *outbox) to(c *contact) *message.Frame {
	if c.frame == nil {
		if last := len(b.spare) - 1; last >= 0 {
			c.frame, b.spare = b.spare[last], b.spare[:last]
		} else {
			c.frame = new(message.Frame)
		}
		b.frames[c.id], b.recipients = c.frame, append(b.recipients, c)
	}
	return c.frame
}

func (b *outbox) empty() {
	for _, c := range b.recipients {
		f := c.frame
		clear(f.Tickets)
		*f = message.Frame{Tickets: f.Tickets[:0], Have: f.Have[:0], Want: f.Want[:0]}
		c.frame, b.spare = nil, append(b.spare, f)
	}
	clear(b.frames)
	clear(b.recipients)
	b.recipients = b.recipients[:0]
}
