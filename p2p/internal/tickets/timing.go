package tickets

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	minBatch          = time.Millisecond
	maxBatch          = 100 * time.Millisecond
	minRequestTimeout = 20 * time.Millisecond
	// maxTaperedBatch is reached only where round trips take a second. Such nodes are short of CPU,
	// and with a large committee most of it goes on frames.
	maxTaperedBatch = 250 * time.Millisecond
	// batchPerTicket, for each of a committee, keeps batches full between near peers. It is a
	// third of what verifying them takes anyway.
	batchPerTicket = 4 * time.Microsecond
	// The friends that answer first are the nearest, so over many hops a batch follows the
	// farthest too. One peer decides that, and so only up to farBatch.
	farBatch = 25 * time.Millisecond
	// News after a lull waits for one part in lullPart of a batch.
	lullPart = 8
	// announceBatches is how many batches an announcement waits. A frame costs as much work
	// as a ticket, and by then the pushes have made many of them needless.
	announceBatches = 2
	// askBatches is the least between two rounds of requests, where the fan-out tapers. There
	// pushes bring most tickets, and a round costs two frames for each peer.
	askBatches = 2
	// slowFor is how long a peer that left a request unanswered is asked only as a last
	// resort. Otherwise one that announced everything first could delay every step.
	slowFor = 30 * time.Second
)

// roundTrips follows how long the peers take to answer. Waits that were fixed would, on a
// busy machine or a long link, add requests just when there are too many.
type roundTrips struct {
	each map[peer.ID]time.Duration
	// A few peers cannot move the median. Only close friends count
	// if there are any, since others can be many.
	median, longest time.Duration
	slow            map[peer.ID]time.Time // until when
}

func (d *roundTrips) sample(p peer.ID, took time.Duration, view *peers.View) {
	if !view.TrustsReportsOf(p) {
		return
	}
	if before, ok := d.each[p]; ok && took < before {
		took = (3*before + took) / 4
	}
	d.each[p] = took
	d.updateMedian()
}

func (d *roundTrips) isSlow(p peer.ID) bool { return !d.slow[p].IsZero() }

func (d *roundTrips) sweep(now time.Time, view *peers.View) {
	maps.DeleteFunc(d.slow, func(p peer.ID, until time.Time) bool {
		return now.After(until) || !peers.In(view.Neighbours, p) && !view.IsFriend(p)
	})
	maps.DeleteFunc(d.each, func(p peer.ID, _ time.Duration) bool {
		return !peers.In(view.Neighbours, p) || !view.TrustsReportsOf(p)
	})
	d.updateMedian()
}

func (d *roundTrips) updateMedian() {
	if d.median, d.longest = 0, 0; len(d.each) > 0 {
		sorted := slices.Sorted(maps.Values(d.each))
		d.median, d.longest = sorted[(len(sorted)-1)/2], sorted[len(sorted)-1]
	}
}

// batch is how long news gathers before it is passed on.
func (s *session) batch() time.Duration {
	if s.cfg.Batch > 0 {
		return s.cfg.Batch
	}
	step := s.pool.Setup().Timing.Step
	batch, limit := max(step/256, s.roundTrips.median/4), maxBatch
	if s.tapers() {
		limit = max(limit, min(s.roundTrips.median/4, maxTaperedBatch))
		batch = max(batch, min(s.roundTrips.longest/4, farBatch))
		batch = max(batch, time.Duration(min(s.pool.Setup().Committee.Size, eligibility.Seats(s.pool.Setup().Roster.Len())))*batchPerTicket)
	}
	if s.pool.Setup().Synchronous() {
		batch = min(batch, step/64)
	}
	return min(max(batch, minBatch), limit)
}

// nextFlush is when news of now is passed on. Where the fan-out tapers a ticket has many hops
// to go, so the first after a lull waits only for those that came with it.
func (s *session) nextFlush(now time.Time) time.Time {
	batch := s.batch()
	if !s.tapers() || s.cfg.Batch > 0 {
		return now.Add(batch)
	}
	return now.Add(max(batch/lullPart, s.flushed.Add(batch).Sub(now)))
}

// requestTimeout is how long a request may go unanswered. A synchronous step is a promise
// that must hold whatever the peers do, so there they have no say.
func (s *session) requestTimeout() time.Duration {
	requestTimeout := max(s.pool.Setup().Timing.Step/4, 4*s.batch(), minRequestTimeout)
	if s.pool.Setup().Synchronous() {
		return requestTimeout
	}
	return max(requestTimeout, min(4*s.roundTrips.median, maxRepairPause))
}

// An openRequest is a request for tickets that is out.
type openRequest struct {
	peer peer.ID
	at   time.Time
	// first is one of the senders asked for. It tells the answer from a push.
	first keys.Index
}

// answered times the request that the tickets answer, if there is one.
func (s *session) answered(g *group, from peer.ID, tickets []consensus.Ticket) {
	i := slices.IndexFunc(g.asked, func(a openRequest) bool {
		return a.peer == from && slices.ContainsFunc(tickets, func(t consensus.Ticket) bool { return t.Sender == a.first })
	})
	if i < 0 {
		return
	}
	took := time.Since(g.asked[i].at)
	g.asked = slices.Delete(g.asked, i, i+1)
	view := s.cfg.Table.View()
	// Any other could answer one request in two, and hold up the rest.
	if s.roundTrips.sample(from, took, view); took < s.requestTimeout() && view.TrustsReportsOf(from) {
		delete(s.roundTrips.slow, from)
	}
}
