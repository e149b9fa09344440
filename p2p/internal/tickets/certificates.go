package tickets

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// maxHints is how many certificates one peer can be believed to hold that the node lacks.
const maxHints = 4

// The protocols need a certificate on which one honest node acts to reach them all.
// Relaying its tickets does not do that: a faulty voter can first use up its two values at
// a node, which then refuses the third. So a node tells each neighbour of the certificates
// that it is not known to hold, and a neighbour that lacks one gets it whole.
type certificates struct {
	// held are those on which the rules act.
	held       heldCertificates
	announceAt time.Time
	hints      map[peer.ID][]hint
	// fetchAt is when the first hint may be due.
	fetchAt time.Time
}

type heldCertificates struct{ best, entry, decision consensus.Claim }

// A hint is a peer's word that it holds a certificate.
type hint struct {
	claim consensus.Claim
	since time.Time
}

// checkCertificates notices new ones.
func (s *session) checkCertificates() {
	var now heldCertificates
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		now = heldCertificates{held.Best(), held.Entry(), held.Decision()}
	})
	if now == s.certificates.held {
		return
	}
	// Most neighbours will have the tickets by then, and the instance may be over.
	s.certificates.held, s.certificates.announceAt = now, tasks.Earliest(s.certificates.announceAt, time.Now().Add(s.requestTimeout()))
	s.advanced()
	if s.pool.Setup().OnBlocks() {
		for _, c := range [...]consensus.Claim{now.best, now.decision} {
			if !c.IsZero() {
				s.want(c.Value)
			}
		}
	}
}

// announceCertificates returns when it should next be called.
func (s *session) announceCertificates(now time.Time) time.Time {
	c := &s.certificates
	if c.announceAt.IsZero() || now.Before(c.announceAt) {
		return c.announceAt
	}
	c.announceAt = time.Time{}
	for _, claim := range slices.Compact([]consensus.Claim{c.held.best, c.held.entry, c.held.decision}) {
		if claim.IsZero() || s.pool.Gathers(claim.Kind) {
			continue
		}
		to := s.cfg.Table.View().AudienceAndFriends
		if g := s.groups[claim]; g != nil {
			to = slices.DeleteFunc(slices.Clone(to), func(p peer.ID) bool { return slices.Contains(g.complete, s.contacts[p]) })
		}
		s.cfg.Sender.SendAll(s.id(claim), to, &message.Frame{Complete: true})
	}
	return time.Time{}
}

func (s *session) certified(c consensus.Claim) (certified bool) {
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) { certified = held.Certified(c) })
	return certified
}

func (s *session) noteHint(from peer.ID, c consensus.Claim, since time.Time) {
	hints := s.certificates.hints[from]
	if c.Kind == consensus.Propose || !s.retired.IsZero() || slices.ContainsFunc(hints, func(l hint) bool { return l.claim == c }) || s.certified(c) {
		return
	}
	if len(hints) == maxHints {
		hints = slices.Delete(hints, 0, 1)
	}
	s.contact(from)
	s.certificates.hints[from] = append(hints, hint{c, since})
	if s.cfg.Table.IsFriend(from) {
		s.certificates.fetchAt = tasks.Earliest(s.certificates.fetchAt, since.Add(s.requestTimeout()))
	}
}

// hintsOf returns those of the peer that the node has not overtaken.
func (s *session) hintsOf(p peer.ID) []hint {
	hints := slices.DeleteFunc(s.certificates.hints[p], func(l hint) bool { return s.certified(l.claim) })
	if s.certificates.hints[p] = hints; len(hints) == 0 {
		delete(s.certificates.hints, p)
	}
	return hints
}

// fetchHinted asks friends for the certificates that they have told of, once the tickets
// have stopped coming by themselves. It returns when it should next be called.
func (s *session) fetchHinted(now time.Time) time.Time {
	c := &s.certificates
	if c.fetchAt.IsZero() || now.Before(c.fetchAt) {
		return c.fetchAt
	}
	c.fetchAt = time.Time{}
	requestTimeout := s.requestTimeout()
	for p := range c.hints {
		if !s.cfg.Table.IsFriend(p) {
			continue
		}
		var due time.Time
		for _, l := range s.hintsOf(p) {
			at := l.since
			if g := s.groups[l.claim]; g != nil && g.heard.After(at) {
				at = tasks.Earliest(g.heard, at.Add((maxDeferrals-1)*requestTimeout))
			}
			due = tasks.Earliest(due, at.Add(requestTimeout))
		}
		switch {
		case due.IsZero() || now.Before(due):
			c.fetchAt = tasks.Earliest(c.fetchAt, due)
		case s.askForRepair(p, s.repairRequest(true)):
			delete(c.hints, p)
		default:
			c.fetchAt = tasks.Earliest(c.fetchAt, now.Add(requestTimeout))
		}
	}
	return c.fetchAt
}

// takeStrangersHint picks one stranger that claims a certificate. Their word costs
// nothing, so it is followed only along with a repair.
func (s *session) takeStrangersHint(view *peers.View) (peer.ID, bool) {
	for p := range s.certificates.hints {
		if peers.In(view.Strangers, p) && s.repair.open[p] == nil && len(s.hintsOf(p)) > 0 {
			delete(s.certificates.hints, p)
			return p, true
		}
	}
	return "", false
}
