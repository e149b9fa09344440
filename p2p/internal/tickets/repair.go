package tickets

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

const (
	// maxRepairPause is how long the pause between a stalled instance's requests may grow.
	maxRepairPause = 2 * time.Second
	// restingRepairPause is that of a chain that waits for a transaction, and may have missed its waking.
	restingRepairPause = 10 * time.Second
	// Tickets that lead to no certificate put off a repair for maxDeferrals pauses at
	// most. A faulty validator has any number of them.
	maxDeferrals = 4
	// strangersAsked is how many of them one repair asks, once friends have not helped.
	strangersAsked = 3
	// After this many requests that bring nothing, the fault may be the node's choice of peers.
	isolatedAfter = 8
)

// GossipSub loses messages and never sends them again, while the protocols need
// eventual delivery. So an instance that stops moving tells one peer after another
// what it holds, and gets what it lacks.
type repairState struct {
	// since is the last advance or request, and heard the last ticket.
	since, heard time.Time
	// attempts counts the repairs since the last advance.
	attempts int
	// open has one request for each peer at most, so that a silent one holds up no other.
	open map[peer.ID]*fetch.Fetch
}

// advanced is for what no faulty minority can bring about again and again: a new
// certificate, a wanted block, or a ticket of the node's own.
func (s *session) advanced() { s.repair.since, s.repair.attempts = time.Now(), 0 }

// repairIfStalled returns when it should next be called.
func (s *session) repairIfStalled(now time.Time) time.Time {
	// Longer than a request's time-out, so that a request gets its second try first.
	pause := 3 * s.requestTimeout() / 2
	grown := max(pause, min(pause<<min(s.repair.attempts/2, 8), maxRepairPause))
	due := s.repair.since.Add(grown)
	if quiet := s.repair.heard.Add(pause); quiet.After(due) {
		due = tasks.Earliest(quiet, due.Add((maxDeferrals-1)*pause))
	}
	if now.Before(due) {
		return due
	}
	req := s.repairRequest(s.repair.attempts > 0)
	// A height that nobody has begun is idle, not stalled.
	if due := s.repair.since.Add(maxRepairPause); len(req.Held) == 0 && s.pool.Setup().OnBlocks() && !s.othersAreAhead() && now.Before(due) {
		return due
	}
	if len(req.Held) == 0 && s.pool.Resting() && !s.othersAreAhead() {
		if now.Sub(s.repair.since) >= restingRepairPause {
			s.askNextPeers(req)
			s.repair.since = now
		}
		return now.Add(maxRepairPause)
	}
	s.askNextPeers(req)
	if s.repair.attempts > 0 {
		s.cfg.Table.InstanceStalled()
		s.certificates.announceAt = now
	}
	s.repair.since = now
	if s.repair.attempts++; s.repair.attempts%isolatedAfter == 0 && len(req.Held) > 0 {
		s.cfg.Isolated()
	}
	return now.Add(grown)
}

func (s *session) othersAreAhead() bool {
	view := s.cfg.Table.View()
	for p := range s.early {
		if view.TrustsReportsOf(p) {
			return true
		}
	}
	return false
}

func (s *session) repairRequest(whole bool) message.Request {
	req := message.Request{Kind: message.AskTickets, Instance: s.instance, Whole: whole}
	s.pool.View(func(held *consensus.Tally, current consensus.Iteration) {
		req.Iteration, req.Held = current, holdings(s.pool, held, current)
	})
	return req
}

// askNextPeers asks the next close friend, and others too if those have not helped.
func (s *session) askNextPeers(req message.Request) {
	view := s.cfg.Table.View()
	strangers := min(s.repair.attempts/2, strangersAsked)
	asked := s.askNext(view.Close, &s.nextClose, req)
	if !asked || s.repair.attempts > 0 {
		asked = s.askNext(peers.Added(view.Close, view.Friends), &s.nextFriend, req) || asked
	}
	if !asked {
		strangers = max(strangers, 1)
	}
	for range strangers {
		s.askNext(view.Strangers, &s.nextStranger, req)
	}
	if p, ok := s.takeStrangersHint(view); ok {
		req.Whole = true
		s.askForRepair(p, req)
	}
}

func (s *session) askNext(list []peer.ID, cursor *int, req message.Request) bool {
	for range list {
		if s.askForRepair(nextOf(list, cursor), req) {
			return true
		}
	}
	return false
}

// askForRepair reports false if the peer has yet to answer the request before.
func (s *session) askForRepair(p peer.ID, req message.Request) bool {
	if s.repair.open[p] != nil {
		return false
	}
	s.cfg.Counters.Repairs.Add(1)
	r, pool := s.Relay, s.pool
	s.repair.open[p] = r.cfg.Fetch.Start(fetch.Job{
		Request: req, Class: fetch.Consensus, Limit: r.cfg.MaxAnswer,
		Accept: func(_ context.Context, from peer.ID, answer []byte) (bool, error) {
			return r.takeReply(pool, from, answer)
		},
		Ended: func(bool) { r.with(pool, func(s *session) { delete(s.repair.open, p) }) },
	}, p)
	return true
}

// takeReply reports whether the reply brought anything. It runs beside the relay's goroutine.
func (r *Relay) takeReply(pool *engine.Pool, from peer.ID, answer []byte) (useful bool, err error) {
	reply, err := message.DecodeReply(answer)
	if err != nil {
		return false, err
	}
	if instance := pool.Setup().Instance; len(reply.Records) > 0 {
		had := r.cfg.Archive.Has(instance)
		err := r.cfg.Archive.Import(instance, reply.Records)
		return !had && r.cfg.Archive.Has(instance), err
	}
	for i, batch := range slices.Concat(reply.Whole, reply.Loose) {
		if !r.cfg.Table.IsFriend(from) {
			detachProofs(batch.Tickets)
		}
		var fresh []consensus.Verified
		if i < len(reply.Whole) {
			fresh, err = pool.DeliverCertificate(batch)
		} else if fresh, err = pool.Deliver(batch.Claim, batch.Tickets); err == nil && refusesAny(pool, batch) {
			r.with(pool, func(s *session) { s.noteHint(from, batch.Claim, time.Now().Add(-s.requestTimeout())) })
		}
		if len(fresh) > 0 {
			useful = true
			r.with(pool, func(s *session) {
				s.counted(from, fresh)
				s.verifyDue()
			})
		}
		if err != nil {
			return useful, err
		}
	}
	return useful, nil
}

// refusesAny reports whether one of the tickets can count only in a whole certificate.
func refusesAny(pool *engine.Pool, batch consensus.Certificate) (refuses bool) {
	pool.View(func(held *consensus.Tally, current consensus.Iteration) {
		refuses = slices.ContainsFunc(batch.Tickets, func(t consensus.Ticket) bool {
			return held.Admits(batch.Claim, t.Sender, current) == consensus.ThirdValue
		})
	})
	return refuses
}
