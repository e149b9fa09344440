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

// maxLeads is how many certificates one peer can be believed to hold that the node lacks.
const maxLeads = 4

// The protocols need a certificate on which one honest node acts to reach them all.
// Relaying its tickets does not do that: a faulty voter can first use up its two values at
// a node, which then refuses the third. So a node tells each neighbour of the certificates
// that it is not known to hold, and a neighbour that lacks one gets it whole.
type certificates struct {
	// held are those on which the rules act.
	held   standing
	tellAt time.Time
	leads  map[peer.ID][]lead
	// followAt is when the first lead may be due.
	followAt time.Time
}

type standing struct{ best, entry, decision consensus.Claim }

// A lead is a peer's word that it holds a certificate.
type lead struct {
	claim consensus.Claim
	since time.Time
}

// checkCertificates notices new ones.
func (s *session) checkCertificates() {
	var now standing
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		now = standing{held.Best(), held.Entry(), held.Decision()}
	})
	if now == s.certificates.held {
		return
	}
	// Most neighbours will have the tickets by then, and the instance may be over.
	s.certificates.held, s.certificates.tellAt = now, tasks.Earliest(s.certificates.tellAt, time.Now().Add(s.patience()))
	s.advanced()
	if s.pool.Setup().OnBlocks() {
		for _, c := range [...]consensus.Claim{now.best, now.decision} {
			if !c.IsZero() {
				s.want(c.Value)
			}
		}
	}
}

// tellCertificates returns when it should next be called.
func (s *session) tellCertificates(now time.Time) time.Time {
	c := &s.certificates
	if c.tellAt.IsZero() || now.Before(c.tellAt) {
		return c.tellAt
	}
	c.tellAt = time.Time{}
	for _, claim := range slices.Compact([]consensus.Claim{c.held.best, c.held.entry, c.held.decision}) {
		if claim.IsZero() || s.pool.Gathers(claim.Kind) {
			continue
		}
		to := s.cfg.Table.View().Circle
		if g := s.groups[claim]; g != nil {
			to = slices.DeleteFunc(slices.Clone(to), func(p peer.ID) bool { return slices.Contains(g.complete, p) })
		}
		s.cfg.Sender.SendAll(s.id(claim), to, &message.Frame{Complete: true})
	}
	return time.Time{}
}

func (s *session) certified(c consensus.Claim) (certified bool) {
	s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) { certified = held.Certified(c) })
	return certified
}

func (s *session) noteLead(from peer.ID, c consensus.Claim, since time.Time) {
	leads := s.certificates.leads[from]
	if c.Kind == consensus.Propose || !s.retired.IsZero() || slices.ContainsFunc(leads, func(l lead) bool { return l.claim == c }) || s.certified(c) {
		return
	}
	if len(leads) == maxLeads {
		leads = slices.Delete(leads, 0, 1)
	}
	s.certificates.leads[from], s.speakers[from] = append(leads, lead{c, since}), true
	if s.cfg.Table.IsFriend(from) {
		s.certificates.followAt = tasks.Earliest(s.certificates.followAt, since.Add(s.patience()))
	}
}

// leadsOf returns those of the peer that the node has not overtaken.
func (s *session) leadsOf(p peer.ID) []lead {
	leads := slices.DeleteFunc(s.certificates.leads[p], func(l lead) bool { return s.certified(l.claim) })
	if s.certificates.leads[p] = leads; len(leads) == 0 {
		delete(s.certificates.leads, p)
	}
	return leads
}

// followLeads asks friends for the certificates that they have told of, once the tickets
// have stopped coming by themselves. It returns when it should next be called.
func (s *session) followLeads(now time.Time) time.Time {
	c := &s.certificates
	if c.followAt.IsZero() || now.Before(c.followAt) {
		return c.followAt
	}
	c.followAt = time.Time{}
	patience := s.patience()
	for p := range c.leads {
		if !s.cfg.Table.IsFriend(p) {
			continue
		}
		var due time.Time
		for _, l := range s.leadsOf(p) {
			at := l.since
			if g := s.groups[l.claim]; g != nil && g.heard.After(at) {
				at = tasks.Earliest(g.heard, at.Add((trickleLimit-1)*patience))
			}
			due = tasks.Earliest(due, at.Add(patience))
		}
		switch {
		case due.IsZero() || now.Before(due):
			c.followAt = tasks.Earliest(c.followAt, due)
		case s.askForRepair(p, s.repairRequest(true)):
			delete(c.leads, p)
		default:
			c.followAt = tasks.Earliest(c.followAt, now.Add(patience))
		}
	}
	return c.followAt
}

// takeStrangersLead picks one stranger that claims a certificate. Their word costs
// nothing, so it is followed only along with a repair.
func (s *session) takeStrangersLead(view *peers.View) (peer.ID, bool) {
	for p := range s.certificates.leads {
		if peers.In(view.Strangers, p) && s.repair.open[p] == nil && len(s.leadsOf(p)) > 0 {
			delete(s.certificates.leads, p)
			return p, true
		}
	}
	return "", false
}
