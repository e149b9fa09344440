package tickets

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	// itemsPerPoint is how many tickets or senders in a frame cost a point of waste.
	itemsPerPoint = 16
	// maxTicketMerit is what one ticket can earn, in quorums. A proposal is a quorum by itself.
	maxTicketMerit = 0.25
)

// receive acts on a frame. Only tickets that are new and valid are of proven use, since
// anyone can say the rest, so all else is paid for.
func (r *Relay) receive(e envelope) {
	table := r.cfg.Table
	if table.Banned(e.from) {
		return
	}
	id, idErr := message.DecodeGroupID(e.group)
	f, err := message.DecodeFrame(e.metadata, e.parts)
	fresh := 0
	switch s := r.sessions[id.Instance]; {
	case idErr != nil || err != nil:
		if !errors.Is(err, message.ErrUnknown) {
			table.BanIfInvalid(e.from, errors.Join(idErr, err))
		}
	case f.Candidacies && r.shortlists[id] != nil:
		fresh, err = r.receiveCandidacies(e.from, r.shortlists[id], f.Tickets)
		table.BanIfInvalid(e.from, err)
	case s != nil && !f.Candidacies:
		fresh, err = s.receive(e.from, id.Claim, f)
		table.BanIfInvalid(e.from, err)
	case s != nil || r.cfg.Archive.Has(id.Instance):
		r.cfg.Counters.Ignored.Add(1)
	default:
		r.cfg.Counters.Early.Add(r.early.hold(e, id, f.Candidacies, table.Standing(e.from)))
		r.cfg.Sighted(e.from, id.Instance)
	}
	cost := peers.Cost((len(f.Tickets) - fresh + len(f.Have) + len(f.Want)) / itemsPerPoint)
	if fresh == 0 {
		cost += peers.WasteOf(e.size())
	}
	if cost > 0 && !e.charged {
		table.Charge(e.from, cost)
	}
}

// receive returns how many of the frame's tickets were news.
func (s *session) receive(from peer.ID, c consensus.Claim, f message.Frame) (int, error) {
	if err := s.pool.Setup().Check(c); err != nil {
		return 0, fmt.Errorf("%w frame: %w", consensus.ErrInvalid, err)
	}
	if len(f.Have) > 0 && int64(f.Have[len(f.Have)-1]) >= int64(s.pool.Setup().Roster.Len()) {
		return 0, fmt.Errorf("%w offer: there is no node %d", consensus.ErrInvalid, f.Have[len(f.Have)-1])
	}
	source := s.contact(from)
	if f.Own && s.pool.Setup().OnBlocks() {
		if delete(s.direct.peers, from); f.Direct {
			s.direct.peers[from] = true
		}
	}
	var fresh []consensus.Verified
	news := 0
	if len(f.Tickets) > 0 {
		if len(f.Tickets) > 1 && !s.cfg.Table.IsFriend(from) {
			detachProofs(f.Tickets)
		}
		var err error
		// One of its earlier tickets may have been found false only now.
		if fresh, news, err = s.deliver(from, c, f); err != nil || s.cfg.Table.Banned(from) {
			return news, err
		}
	}
	s.answer(from, c, f.Want)
	if f.Complete {
		s.noteHint(from, c, time.Now())
	}
	g := s.open(from, c)
	if g == nil {
		return news, nil
	}
	if f.Complete && !slices.Contains(g.complete, source) {
		g.complete = append(g.complete, source)
	}
	if len(f.Tickets) > 0 && len(f.Have)+len(f.Want) == 0 {
		s.answered(g, from, f.Tickets)
	}
	for _, t := range f.Tickets {
		g.offers[t.Sender].heldBy(source)
	}
	s.takeOffers(g, source, f.Have)
	if c.Kind == consensus.Propose && s.pool.Setup().OnBlocks() && g.opener == "" {
		if err := s.receiveBlock(from, c, f, len(fresh) > 0); err != nil {
			return news, err
		}
	}
	if len(fresh) > 0 {
		s.forwardAsSentry(from, g, fresh, f.Own)
	}
	s.pushProposals(g)
	return news, nil
}

// detachProofs keeps one good ticket from holding a long message of junk in memory.
func detachProofs(tickets []consensus.Ticket) {
	for i := range tickets {
		tickets[i].Proof = slices.Clone(tickets[i].Proof)
	}
}

// counted credits the peer with verified tickets of one claim, and queues them to be passed on.
func (s *session) counted(from peer.ID, fresh []consensus.Verified) {
	c, now := fresh[0].Claim(), time.Now()
	s.cfg.Counters.Tickets.Add(uint64(len(fresh)))
	s.firstHand.all += len(fresh)
	if merit := s.meritOf(fresh); merit > 0 {
		s.cfg.Table.Credit(from, merit)
	}
	source := s.contact(from)
	s.repair.heard = now
	s.checkCertificates()
	g := s.open(from, c)
	if g == nil {
		return // the pool has forgotten the iteration meanwhile
	}
	s.markVerified(g)
	for _, v := range fresh {
		o := g.offers[v.Sender()]
		if o == nil {
			o = g.addOffer(v.Sender())
		}
		o.counted = true
		o.heldBy(source)
	}
	g.fresh, g.heard = append(g.fresh, fresh...), now
	s.schedule(g, s.nextFlush(now))
}

// meritOf leaves out the tickets that honest peers do not hurry to pass on, with which
// anyone could be first.
func (s *session) meritOf(fresh []consensus.Verified) (merit float64) {
	c := fresh[0].Claim()
	if !s.retired.IsZero() {
		return 0
	}
	quorum := float64(s.pool.Setup().Threshold(c.Kind))
	for _, v := range fresh {
		if c.Kind != consensus.Propose || s.isBest(v) {
			merit += min(float64(v.Seats())/quorum, maxTicketMerit)
		}
	}
	return merit
}

// answer sends the tickets that a peer asks for, at once: it has waited a batch already.
func (s *session) answer(to peer.ID, c consensus.Claim, want []keys.Index) {
	if len(want) == 0 {
		return
	}
	f := message.Frame{Tickets: s.scratch.answer[:0]}
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		for _, sender := range want {
			if v, ok := held.Ticket(c, sender); ok {
				f.Tickets = append(f.Tickets, v.Ticket())
			}
		}
	})
	if s.scratch.answer = f.Tickets; len(f.Tickets) == 0 {
		return
	}
	defer clear(f.Tickets)
	// A short request can ask for a long answer, again and again, and never read it.
	if !s.cfg.Table.IsFriend(to) {
		s.cfg.Table.Charge(to, peers.Cost(len(f.Tickets)/4))
	} else if len(f.Tickets) >= itemsPerPoint {
		s.cfg.Table.Charge(to, peers.Cost(len(f.Tickets)/itemsPerPoint))
	}
	s.cfg.Sender.SendAll(s.id(c), []peer.ID{to}, &f)
}
