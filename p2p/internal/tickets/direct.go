package tickets

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	// A node is direct once, for directAfter heights in a row, at most one part in
	// secondHandPart of its new tickets was relayed to it.
	directAfter    = 4
	secondHandPart = 8
	// directProposalPushes is how many direct peers are relayed a proposal all the same. One
	// may lack a link to the proposer, and no other ticket could stand in.
	directProposalPushes = 2
)

// Where all validators are connected, each ticket comes from its owner, and relaying would
// only multiply the work. So a node that finds itself in that place says so with its own
// tickets, and is relayed none until a height stalls. No peer can say it for another.
type directness struct {
	own atomic.Bool
	// The rest belongs to Run.
	streak int
	peers  map[peer.ID]bool
}

// firstHand counts a session's new tickets, and those of them that came from their owners.
type firstHand struct {
	own, all int
	// owners has the sender that each peer has called its own. One peer is one validator.
	owners map[peer.ID]keys.Index
}

func (h *firstHand) noteOwn(from peer.ID, sender keys.Index) {
	if h.owners == nil {
		h.owners = map[peer.ID]keys.Index{}
	}
	if before, ok := h.owners[from]; !ok || before == sender {
		h.owners[from] = sender
		h.own++
	}
}

func (d *directness) heightEnded(heard firstHand) {
	if d.streak++; heard.all == 0 || secondHandPart*(heard.all-heard.own) > heard.all {
		d.streak = 0
	}
	d.own.Store(d.streak >= directAfter)
}

// spares reports whether the peer is not relayed to for now.
func (s *session) spares(p peer.ID) bool { return !s.fillingGaps && s.direct.peers[p] }

// fillGaps relays to everyone once the instance has stood for a window. It returns when it
// should next be called.
func (s *session) fillGaps(now time.Time) time.Time {
	if s.fillingGaps || s.repair.heard.IsZero() || len(s.direct.peers) == 0 {
		return time.Time{}
	}
	// Tickets that lead nowhere can put this off only until the first repair.
	if due := s.repair.heard.Add(s.pool.Waits().Window); s.repair.attempts == 0 && now.Before(due) {
		return due
	}
	spared := slices.DeleteFunc(slices.Clone(s.cfg.Table.View().Audience), func(p peer.ID) bool { return !s.spares(p) })
	s.fillingGaps = true
	s.announceHeld(spared)
	return time.Time{}
}

// audienceAfter is who hears at once of what came from the peer. A sentry speaks for its
// validator, to every neighbour.
func (r *Relay) audienceAfter(from peer.ID) []peer.ID {
	view := r.cfg.Table.View()
	if peers.In(view.Private, from) {
		return view.Neighbours
	}
	return view.Audience
}

// forwardAsSentry passes tickets to and from the validators behind this node with no wait for a batch.
func (s *session) forwardAsSentry(from peer.ID, g *group, fresh []consensus.Verified, own bool) {
	view := s.cfg.Table.View()
	if len(view.Private) == 0 || len(fresh) > message.MaxFrameTickets {
		return
	}
	to, f := view.Private, &message.Frame{Tickets: make([]consensus.Ticket, len(fresh))}
	for i, v := range fresh {
		f.Tickets[i] = v.Ticket()
	}
	if own && peers.In(view.Private, from) {
		to = view.Neighbours
	}
	to = slices.DeleteFunc(slices.Clone(to), func(p peer.ID) bool { return p == from || slices.Contains(g.complete, s.contacts[p]) })
	if g.claim.Kind == consensus.Propose {
		f = frameOf(s.pool, fresh[0])
		fresh = fresh[:1]
	}
	s.cfg.Sender.SendAll(s.id(g.claim), to, f)
	for _, v := range fresh {
		for _, p := range to {
			g.offers[v.Sender()].heldBy(s.contact(p))
		}
	}
}
