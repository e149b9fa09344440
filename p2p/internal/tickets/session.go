package tickets

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// A quota bounds what a peer's word alone makes a node hold for an instance.
type quota struct{ groups, offers int }

var (
	friendQuota   = quota{groups: 64, offers: 1 << 14}
	strangerQuota = quota{groups: 16, offers: 1 << 12}
)

// A session is the relay's state for one instance.
type session struct {
	*Relay
	instance consensus.Instance
	pool     *engine.Pool
	retired  time.Time

	groups  map[consensus.Claim]*group
	busy    map[*group]bool // with news to pass on, or offers to take up
	waiting map[*group]bool // with arrivals
	// flushAt is when the next flush is due, and flushed when the last one sent anything.
	flushAt, flushed time.Time
	forgotten        consensus.Iteration
	// outranked are the proposals that were not passed on.
	outranked   []consensus.Verified
	outrankedAt time.Time

	// contacts are the peers of which the session may hold anything.
	contacts   map[peer.ID]*contact
	unverified map[peer.ID]int // groups that it opened, and that have no ticket yet

	blocks       map[consensus.Value]*blockFetch
	certificates certificates
	repair       repairState
	firstHand    firstHand
	// fillingGaps tells that direct peers are relayed to like any other.
	fillingGaps bool
}

func newSession(r *Relay, pool *engine.Pool) *session {
	s := &session{
		Relay: r, instance: pool.Setup().Instance, pool: pool,
		groups: map[consensus.Claim]*group{}, busy: map[*group]bool{}, waiting: map[*group]bool{},
		contacts: map[peer.ID]*contact{}, unverified: map[peer.ID]int{},
		blocks:       map[consensus.Value]*blockFetch{},
		certificates: certificates{hints: map[peer.ID][]hint{}},
		repair:       repairState{open: map[peer.ID]*fetch.Fetch{}},
	}
	s.advanced()
	return s
}

func (s *session) id(c consensus.Claim) message.GroupID {
	return message.GroupID{Instance: s.instance, Claim: c}
}

func (s *session) quotaOf(p peer.ID) quota {
	if s.cfg.Table.IsFriend(p) {
		return friendQuota
	}
	return strangerQuota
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
		s.cfg.Counters.Ignored.Add(1)
		return nil
	case s.unverified[from] >= s.quotaOf(from).groups:
		s.cfg.Counters.Offers.Add(1)
		return nil
	default:
		g.opener = from
		s.unverified[from]++
	}
	s.groups[c] = g
	return g
}

// markVerified gives back the quota that the group used.
func (s *session) markVerified(g *group) {
	if g.opener != "" {
		s.unverified[g.opener]--
		g.opener = ""
	}
}

// forget drops the groups of iterations that are well past. Their tickets stay in the pool.
func (s *session) forget(current consensus.Iteration) {
	if current == s.forgotten {
		return
	}
	s.forgotten = current
	for c, g := range s.groups {
		if uint64(c.Iteration)+2 < uint64(current) && !s.busy[g] {
			s.dropGroup(g)
		}
	}
	s.outranked = slices.DeleteFunc(s.outranked, func(v consensus.Verified) bool { return v.Claim().Iteration < current })
	s.forgetBlocks(current)
}

func (s *session) dropGroup(g *group) {
	for _, o := range g.offers {
		g.dropOffer(o)
	}
	g.lacking = nil
	s.markVerified(g)
	delete(s.groups, g.claim)
	delete(s.busy, g)
}

// forgetPeer drops all that rests on the peer's word. Ids are free, so nothing may
// outlast a connection.
func (s *session) forgetPeer(p peer.ID) {
	c := s.contacts[p]
	if c == nil {
		return
	}
	isPeer := func(other peer.ID) bool { return other == p }
	for _, g := range s.groups {
		g.complete = slices.DeleteFunc(g.complete, func(other *contact) bool { return other == c })
		g.asked = slices.DeleteFunc(g.asked, func(a openRequest) bool { return a.peer == p })
		successor := s.dropHolder(g, c)
		if g.opener == p && successor == "" {
			s.dropGroup(g)
		} else if g.opener == p {
			g.opener = successor
			s.unverified[successor]++
		}
	}
	for _, b := range s.blocks {
		b.holders, b.sources = slices.DeleteFunc(b.holders, isPeer), slices.DeleteFunc(b.sources, isPeer)
	}
	delete(s.certificates.hints, p)
	delete(s.contacts, p)
	delete(s.unverified, p)
}

func (s *session) schedule(g *group, at time.Time) {
	s.busy[g] = true
	s.flushAt = tasks.Earliest(s.flushAt, at)
}

// retire reports whether the instance came to a decision here.
func (s *session) retire() (decided bool) {
	s.retired = time.Now()
	for _, b := range s.blocks {
		b.stop()
	}
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		decided = !held.Decision().IsZero() || s.pool.Setup().Synchronous() && len(held.Claims()) > 0
	})
	return decided
}

func (s *session) stopFetching() {
	for _, b := range s.blocks {
		b.stop()
	}
	for _, f := range s.repair.open {
		f.Cancel()
	}
}

// tick does what is due, and returns when something next will be, or the zero time.
func (s *session) tick(now time.Time) time.Time {
	if !s.flushAt.IsZero() && !now.Before(s.flushAt) {
		s.flushAt = time.Time{}
		for g := range s.busy {
			if retry := s.flush(g, now); retry.IsZero() {
				delete(s.busy, g)
			} else {
				s.flushAt = tasks.Earliest(s.flushAt, retry)
			}
		}
	}
	next := s.flushAt
	if s.retired.IsZero() {
		for _, due := range [...]time.Time{s.fetchBlocks(now), s.repairIfStalled(now), s.fillGaps(now), s.announceCertificates(now), s.fetchHinted(now), s.pushOutranked(now)} {
			next = tasks.Earliest(next, due)
		}
	}
	return next
}
