// Package tickets moves tickets and proposed blocks between the engine's pools and the
// peers: it verifies what comes, relays what is new, and repairs an instance that stalls.
// It sends frames through a Sender and pulls through the fetch scheduler. It tells the
// table of peers who was first with a ticket, and who wasted its time.
package tickets

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

const (
	// A retired pool stays until the archive has had it for a while, or until
	// keptRetired later ones have retired.
	retiredLife = 5 * time.Second
	keptRetired = 8
	sweepPause  = time.Second
)

// A Sender gives frames to neighbours. It may lose them, and keeps none past the call.
type Sender interface {
	Send(id message.GroupID, frames map[peer.ID]*message.Frame)
	SendAll(id message.GroupID, to []peer.ID, f *message.Frame)
	// SendOwn is for the node's own ticket, which is never held back.
	SendOwn(id message.GroupID, to []peer.ID, f *message.Frame)
}

// An Archive holds the instances that are over.
type Archive interface {
	Has(consensus.Instance) bool
	Import(first consensus.Instance, records [][]byte) error
}

// Config assembles a Relay. Push and Batch are those of p2p.Config.
type Config struct {
	Push  int
	Batch time.Duration
	// MaxBlock and MaxAnswer are the longest block and the longest reply, in bytes.
	MaxBlock, MaxAnswer int

	Sender    Sender
	Archive   Archive
	Connected func(peer.ID) bool
	// Sighted is told of a frame for an instance that is neither attached nor archived.
	Sighted func(from peer.ID, instance consensus.Instance)
	// Isolated is told when an instance has stalled for so long that the fault may be the
	// node's choice of peers.
	Isolated func()

	Fetch    *fetch.Scheduler
	Table    *peers.Table
	Tasks    *tasks.Group
	Counters *counters.Set
}

// A Relay is safe for concurrent use. One goroutine does all of its work, verifying
// included, so when tickets come faster than it works, batches grow.
type Relay struct {
	cfg    Config
	wake   tasks.Signal
	inbox  inbox
	direct directness

	mu           sync.Mutex // guards these four
	calls        []func()
	pools        map[consensus.Instance]*engine.Pool
	joined, left map[peer.ID]bool

	// The rest belongs to Run.
	sessions   map[consensus.Instance]*session
	retired    []*session
	early      earlyFrames
	shortlists map[message.GroupID]*engine.Shortlist
	roundTrips roundTrips
	swept      time.Time
	outbox     outbox
	scratch    scratch
	// These rotate pushes, and requests, among peers.
	nextPush, nextClose, nextFriend, nextStranger int
}

// scratch has the lists that each frame or flush needs for a moment. Tickets are cleared after
// use, or they would hold their frames in memory.
type scratch struct {
	open, awaited [tiers][]keys.Index
	coming        []keys.Index
	// These are of the frame that is delivered, the batch that is counted, and an answer.
	senders             []keys.Index
	rest, batch, answer []consensus.Ticket
}

// New returns a relay that has yet to run.
func New(cfg Config) *Relay {
	return &Relay{
		cfg: cfg, wake: tasks.NewSignal(), inbox: inbox{queued: map[peer.ID]int{}},
		pools: map[consensus.Instance]*engine.Pool{}, joined: map[peer.ID]bool{}, left: map[peer.ID]bool{},
		sessions: map[consensus.Instance]*session{}, early: earlyFrames{}, outbox: outbox{frames: map[peer.ID]*message.Frame{}},
		shortlists: map[message.GroupID]*engine.Shortlist{}, direct: directness{peers: map[peer.ID]bool{}},
		roundTrips: roundTrips{each: map[peer.ID]time.Duration{}, slow: map[peer.ID]time.Time{}},
	}
}

// Frame takes one from a peer. While the peer has too much waiting, so does the call.
func (r *Relay) Frame(ctx context.Context, from peer.ID, group, metadata, parts []byte) {
	if !r.inbox.put(ctx, envelope{from: from, group: group, metadata: metadata, parts: parts}, r.cfg.Table.Standing(from)) {
		r.cfg.Counters.Inbound.Add(1)
	}
	r.wake.Send()
}

// Changed follows the table of peers. It does not block.
func (r *Relay) Changed(before, after *peers.View) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range peers.Added(before.AudienceAndFriends, after.AudienceAndFriends) {
		// A neighbour that has just been first with a ticket is not behind.
		if promoted := after.IsFriend(p) && !before.IsFriend(p); !promoted {
			r.joined[p] = true
			r.wake.Send()
		}
	}
	for _, p := range peers.Added(after.Neighbours, before.Neighbours) {
		r.left[p] = true
		r.wake.Send()
	}
}

// Pool returns an attached pool, or nil.
func (r *Relay) Pool(instance consensus.Instance) *engine.Pool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.pools[instance]
}

// Pools returns those that are attached.
func (r *Relay) Pools() []*engine.Pool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Values(r.pools))
}

// Attach starts filling the pool from peers and serving them from it.
func (r *Relay) Attach(pool *engine.Pool) {
	r.do(func() {
		s := newSession(r, pool)
		if before := r.sessions[s.instance]; before != nil {
			r.detach(before)
		}
		r.sessions[s.instance] = s
		r.mu.Lock()
		r.pools[s.instance] = pool
		r.mu.Unlock()
		s.announceHeld(r.cfg.Table.View().AudienceAndFriends)
		r.receiveEarly(r.early.take(s.instance, pool.Setup().OnBlocks()))
	})
}

func (r *Relay) receiveEarly(frames []envelope) {
	for _, e := range frames {
		if r.cfg.Table.IsFriend(e.from) {
			r.receive(e)
		} else {
			r.inbox.putBack(e)
			r.wake.Send()
		}
	}
}

// Retire lets the pool go, once peers that are a little behind have had time to use it.
func (r *Relay) Retire(pool *engine.Pool) {
	r.with(pool, func(s *session) {
		if s.retire() {
			r.cfg.Table.InstanceEnded()
		}
		if pool.Setup().OnBlocks() {
			r.direct.heightEnded(s.firstHand)
		}
		r.retired = append(r.retired, s)
	})
}

// Want fetches a block into the pool.
func (r *Relay) Want(pool *engine.Pool, block consensus.Value) {
	r.with(pool, func(s *session) { s.want(block) })
}

// Multicast sends the node's own ticket to every neighbour at once, whoever fills the
// mesh. The paper's adversary cannot take back what has been sent, so it waits for no batch.
func (r *Relay) Multicast(pool *engine.Pool, ticket consensus.Verified) {
	id := message.GroupID{Instance: pool.Setup().Instance, Claim: ticket.Claim()}
	f := frameOf(pool, ticket)
	if pool.Setup().OnBlocks() {
		f.Own, f.Direct = true, r.direct.own.Load()
	}
	if id.Claim.Kind == consensus.Propose && id.Claim.Iteration == 1 && pool.Shortlist() != nil {
		r.explainTurn(pool.Shortlist(), ticket)
	}
	if f.HasBlock && f.Block == nil {
		r.proposeLarge(pool, id, *f)
	} else {
		r.cfg.Sender.SendOwn(id, r.cfg.Table.View().Neighbours, f)
	}
	r.with(pool, func(s *session) {
		s.verifyDue()
		s.checkCertificates()
		s.advanced() // an idle height is now one that can stall
	})
}

// do runs f on the relay's goroutine.
func (r *Relay) do(f func()) {
	r.mu.Lock()
	r.calls = append(r.calls, f)
	r.mu.Unlock()
	r.wake.Send()
}

// with runs f on the relay's goroutine, if the pool is still attached by then.
func (r *Relay) with(pool *engine.Pool, f func(*session)) {
	r.do(func() {
		if s := r.sessions[pool.Setup().Instance]; s != nil && s.pool == pool {
			f(s)
		}
	})
}

// Run works until the tasks stop.
func (r *Relay) Run() {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	var frames []envelope
	var armed time.Time
	for {
		select {
		case <-r.cfg.Tasks.Context().Done():
			return
		case <-r.wake:
		case <-timer.C:
			armed = time.Time{}
		}
		r.mu.Lock()
		calls, joined, left := r.calls, slices.Collect(maps.Keys(r.joined)), slices.Collect(maps.Keys(r.left))
		r.calls = nil
		clear(r.joined)
		clear(r.left)
		r.mu.Unlock()

		// One that comes back may have restarted, and holds nothing of what it said.
		for _, p := range left {
			r.forgetPeer(p)
		}
		for _, f := range calls {
			f()
		}
		var more bool
		if frames, more = r.inbox.take(frames[:0]); more {
			r.wake.Send()
		}
		for _, e := range frames {
			if !r.cfg.Tasks.Stopping() {
				r.receive(e)
			}
		}
		clear(frames)
		for _, s := range r.sessions {
			s.announceHeld(joined)
		}
		// Setting a timer can wake another thread, and most frames leave the time as it was.
		if next := r.tick(time.Now()); !next.Equal(armed) {
			armed = next
			timer.Reset(time.Until(next))
		}
	}
}

// tick does what is due, and returns when something next will be.
func (r *Relay) tick(now time.Time) time.Time {
	next := now.Add(retiredLife)
	for _, s := range r.sessions {
		next = tasks.Earliest(next, s.tick(now))
	}
	for len(r.retired) > 0 {
		s := r.retired[0]
		if len(r.retired) <= keptRetired && (now.Sub(s.retired) < retiredLife || !r.cfg.Archive.Has(s.instance)) {
			break
		}
		r.retired = slices.Delete(r.retired, 0, 1)
		r.detach(s)
	}
	if now.Sub(r.swept) >= sweepPause {
		r.swept = now
		r.sweep(now)
	}
	return next
}

// sweep also drops what peers have left behind that never were neighbours.
func (r *Relay) sweep(now time.Time) {
	view := r.cfg.Table.View()
	gone := func(p peer.ID) bool { return !peers.In(view.Neighbours, p) && !r.cfg.Connected(p) }
	r.roundTrips.sweep(now, view)
	r.early.sweep(now, gone)
	maps.DeleteFunc(r.direct.peers, func(p peer.ID, _ bool) bool { return gone(p) })
	for _, s := range r.sessions {
		for p := range s.contacts {
			if gone(p) {
				s.forgetPeer(p)
			}
		}
	}
}

func (r *Relay) forgetPeer(p peer.ID) {
	delete(r.direct.peers, p)
	for _, s := range r.sessions {
		s.forgetPeer(p)
	}
}

func (r *Relay) detach(s *session) {
	if r.sessions[s.instance] != s {
		return
	}
	s.stopFetching()
	delete(r.sessions, s.instance)
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.pools, s.instance)
}

// nextOf takes the peers in turn.
func nextOf(list []peer.ID, cursor *int) peer.ID {
	*cursor++
	return list[*cursor%len(list)]
}
