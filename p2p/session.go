package p2p

import (
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
)

// These bound what a peer's word alone makes a node hold for an instance.
const (
	maxUnprovenGroups = 64
	maxOffers         = 1 << 14
)

// A session is the relay's state for one instance.
type session struct {
	*relay
	instance consensus.Instance
	pool     *engine.Pool
	retired  time.Time

	groups    map[consensus.Claim]*group
	busy      map[*group]bool // with news to pass on, or offers to take up
	flushAt   time.Time
	forgotten consensus.Iteration
	unproven  map[peer.ID]int // groups that it opened, and that have no ticket yet
	offered   map[peer.ID]int

	blocks map[consensus.Value]*blockFetch
	repair repairState
}

func newSession(r *relay, pool *engine.Pool) *session {
	s := &session{
		relay: r, instance: pool.Setup().Instance, pool: pool,
		groups: map[consensus.Claim]*group{}, busy: map[*group]bool{},
		unproven: map[peer.ID]int{}, offered: map[peer.ID]int{}, blocks: map[consensus.Value]*blockFetch{},
	}
	s.progress()
	return s
}

// receive acts on a frame, and reports whether it was of any use.
func (s *session) receive(from peer.ID, c consensus.Claim, f frame) (useful bool, err error) {
	if err := s.pool.Setup().Check(c); err != nil {
		return false, fmt.Errorf("%w frame: %w", consensus.ErrInvalid, err)
	}
	if len(f.have) > 0 && int64(f.have[len(f.have)-1]) >= int64(s.pool.Setup().Roster.Len()) {
		return false, fmt.Errorf("%w offer: there is no node %d", consensus.ErrInvalid, f.have[len(f.have)-1])
	}
	if len(f.tickets) > 0 {
		fresh, err := s.pool.Deliver(c, f.tickets)
		if useful = len(fresh) > 0; useful {
			s.counted(from, fresh)
		}
		if err != nil {
			return useful, err
		}
	}
	s.answer(from, c, f.want)
	g := s.open(from, c)
	if g == nil {
		return useful, nil
	}
	if f.complete && !slices.Contains(g.complete, from) {
		g.complete, useful = append(g.complete, from), true
	}
	if len(f.tickets) > 0 && len(f.have)+len(f.want) == 0 {
		s.answered(g, from)
	}
	for _, t := range f.tickets {
		g.heldBy(t.Sender, from)
	}
	useful = s.takeOffers(g, from, f.have) || useful
	if c.Kind == consensus.Propose && s.pool.Setup().OnBlocks() && g.opener == "" {
		if err := s.receiveBlock(from, c.Value, f); err != nil {
			return useful, err
		}
	}
	s.hurry(g)
	return useful, nil
}

// open returns the group for c, or nil if the peer's word is not enough to make one.
func (s *session) open(from peer.ID, c consensus.Claim) *group {
	if g := s.groups[c]; g != nil {
		return g
	}
	var proven, far bool
	var iteration consensus.Iteration
	s.pool.View(func(held *consensus.Tally, current consensus.Iteration) {
		proven, far = held.Seats(c) > 0, uint64(c.Iteration) > uint64(current)+1
		iteration = current
	})
	s.forget(iteration)
	g := &group{claim: c, offers: map[keys.Index]*offer{}}
	switch {
	case proven:
	case far:
		s.n.counters.ignored.Add(1)
		return nil
	case s.unproven[from] >= maxUnprovenGroups:
		s.n.counters.offers.Add(1)
		return nil
	default:
		g.opener = from
		s.unproven[from]++
	}
	s.groups[c] = g
	return g
}

// forget drops the groups of iterations that are well past, and gives back the
// allowances that they used. Their tickets stay in the pool.
func (s *session) forget(current consensus.Iteration) {
	if current == s.forgotten {
		return
	}
	s.forgotten = current
	for c, g := range s.groups {
		if uint64(c.Iteration)+2 >= uint64(current) || s.busy[g] {
			continue
		}
		for sender := range g.offers {
			s.dropOffer(g, sender)
		}
		if g.opener != "" {
			s.unproven[g.opener]--
		}
		delete(s.groups, c)
	}
}

// counted queues verified tickets of one claim to be passed on.
func (s *session) counted(from peer.ID, fresh []consensus.Verified) {
	s.n.counters.tickets.Add(uint64(len(fresh)))
	s.progress()
	g := s.open(from, fresh[0].Claim())
	if g == nil {
		return // phase-king has forgotten the iteration meanwhile
	}
	if g.opener != "" {
		s.unproven[g.opener]--
		g.opener = ""
	}
	for _, v := range fresh {
		if g.offers[v.Sender()] == nil {
			g.offers[v.Sender()] = &offer{}
		}
		g.offers[v.Sender()].counted = true
		g.heldBy(v.Sender(), from)
	}
	g.fresh = append(g.fresh, fresh...)
	s.schedule(g, time.Now().Add(s.batch()))
}

func (s *session) schedule(g *group, at time.Time) {
	s.busy[g] = true
	s.flushAt = earliest(s.flushAt, at)
}

// answer sends the tickets that a peer asks for, at once: it has waited a batch already.
func (s *session) answer(to peer.ID, c consensus.Claim, want []keys.Index) {
	if len(want) == 0 {
		return
	}
	var f frame
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		for _, sender := range want {
			if v, ok := held.Ticket(c, sender); ok {
				f.tickets = append(f.tickets, v.Ticket())
			}
		}
	})
	// A short request can ask for a long answer, again and again.
	s.n.guard.waste(to, len(f.tickets)*s.pool.Setup().ProofSize(c.Kind)/wasteBytes)
	s.n.gossip.sendAll(groupID{s.instance, c}, []peer.ID{to}, &f)
}

// greet tells peers that are new to the audience what the pool holds of late.
func (s *session) greet(peers []peer.ID) {
	if len(peers) == 0 {
		return
	}
	audience := s.n.neighbours.audience()
	peers = slices.DeleteFunc(slices.Clone(peers), func(p peer.ID) bool { return !slices.Contains(audience, p) })
	news := map[consensus.Claim][]keys.Index{}
	s.pool.View(func(held *consensus.Tally, current consensus.Iteration) {
		for _, c := range relevant(held, current) {
			if s.retired.IsZero() || c == held.Decision() {
				news[c] = sendersOf(held.Tickets(c))
			}
		}
	})
	for c, senders := range news {
		for chunk := range slices.Chunk(senders, maxFrameTickets) {
			s.n.gossip.sendAll(groupID{s.instance, c}, peers, &frame{have: chunk})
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

// tick does what is due, and returns when something next will be, or the zero time.
func (s *session) tick(now time.Time) time.Time {
	if !s.flushAt.IsZero() && !now.Before(s.flushAt) {
		s.flushAt = time.Time{}
		for g := range s.busy {
			if retry := s.flush(g, now); retry.IsZero() {
				delete(s.busy, g)
			} else {
				s.flushAt = earliest(s.flushAt, retry)
			}
		}
	}
	if !s.retired.IsZero() {
		return s.flushAt
	}
	return earliest(s.flushAt, earliest(s.fetchBlocks(now), s.repairIfStalled(now)))
}
