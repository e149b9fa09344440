package p2p

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

const (
	// These two are in bytes a peer.
	inboxLimit = 4 << 20
	earlyLimit = 1 << 20
	// earlyLife is how long a frame waits for its instance to be attached.
	earlyLife = 10 * time.Second

	// A retired pool stays until the archive has had it for a while, or until
	// keptRetired later ones have retired.
	retiredLife = 5 * time.Second
	keptRetired = 8
)

// An envelope is a frame as it arrived.
type envelope struct {
	from                   peer.ID
	group, metadata, parts []byte
}

func (e envelope) size() int { return 128 + len(e.group) + len(e.metadata) + len(e.parts) }

type earlyFrame struct {
	envelope
	instance consensus.Instance
	came     time.Time
}

// relay moves tickets between the pools and the peers. One goroutine does all of it,
// verifying included, so when tickets come faster than it works, batches grow.
type relay struct {
	n    *Network
	wake chan struct{}

	mu     sync.Mutex
	inbox  []envelope
	queued map[peer.ID]int
	calls  []func()
	pools  map[consensus.Instance]*engine.Pool
	greets map[peer.ID]bool

	// The rest belongs to run.
	sessions map[consensus.Instance]*session
	retired  []*session
	early    map[peer.ID]*earlyFrames
	delays   delays
	swept    time.Time
	turn     int // rotates pushes and repairs among peers
}

type earlyFrames struct {
	frames []earlyFrame
	size   int
}

func newRelay(n *Network) *relay {
	return &relay{
		n: n, wake: make(chan struct{}, 1),
		queued: map[peer.ID]int{}, pools: map[consensus.Instance]*engine.Pool{}, greets: map[peer.ID]bool{},
		sessions: map[consensus.Instance]*session{}, early: map[peer.ID]*earlyFrames{},
		delays: delays{each: map[peer.ID]time.Duration{}, slow: map[peer.ID]time.Time{}},
	}
}

// enqueue is called on GossipSub's loop, and must not block.
func (r *relay) enqueue(e envelope) {
	r.mu.Lock()
	full := r.queued[e.from]+e.size() > inboxLimit
	if !full {
		r.queued[e.from] += e.size()
		r.inbox = append(r.inbox, e)
	}
	r.mu.Unlock()
	if full {
		r.n.counters.inbound.Add(1)
		r.waste(e)
	}
	signal(r.wake)
}

func (r *relay) waste(e envelope) { r.n.guard.waste(e.from, wasteMessage+e.size()/wasteBytes) }

// do runs f on the relay's goroutine.
func (r *relay) do(f func()) {
	r.mu.Lock()
	r.calls = append(r.calls, f)
	r.mu.Unlock()
	signal(r.wake)
}

// with runs f on the relay's goroutine, if the pool is still attached by then.
func (r *relay) with(pool *engine.Pool, f func(*session)) {
	r.do(func() {
		if s := r.sessions[pool.Setup().Instance]; s != nil && s.pool == pool {
			f(s)
		}
	})
}

// greet has the peers told what the node holds.
func (r *relay) greet(peers []peer.ID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range peers {
		r.greets[p] = true
		signal(r.wake)
	}
}

// pool returns an attached pool, or nil. Any goroutine may call it.
func (r *relay) pool(instance consensus.Instance) *engine.Pool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.pools[instance]
}

func (r *relay) allPools() []*engine.Pool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Values(r.pools))
}

func (r *relay) run() {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	var inbox []envelope
	for {
		select {
		case <-r.n.ctx.Done():
			return
		case <-r.wake:
		case <-timer.C:
		}
		r.mu.Lock()
		calls, greets := r.calls, slices.Collect(maps.Keys(r.greets))
		inbox, r.inbox, r.calls = r.inbox, inbox[:0], nil
		clear(r.queued)
		clear(r.greets)
		r.mu.Unlock()

		for _, f := range calls {
			f()
		}
		for _, e := range inbox {
			if r.n.ctx.Err() == nil {
				r.receive(e)
			}
		}
		clear(inbox)
		for _, s := range r.sessions {
			s.greet(greets)
		}
		timer.Reset(time.Until(r.tick(time.Now())))
	}
}

// tick does what is due, and returns when something next will be.
func (r *relay) tick(now time.Time) time.Time {
	next := now.Add(retiredLife)
	for _, s := range r.sessions {
		next = earliest(next, s.tick(now))
	}
	for len(r.retired) > 0 {
		s := r.retired[0]
		if len(r.retired) <= keptRetired && (now.Sub(s.retired) < retiredLife || !r.n.archived(s.instance)) {
			break
		}
		r.retired = slices.Delete(r.retired, 0, 1)
		r.detach(s)
	}
	if now.Sub(r.swept) < time.Second {
		return next
	}
	r.swept = now
	r.delays.sweep(now, r.n.neighbours.all())
	maps.DeleteFunc(r.early, func(p peer.ID, q *earlyFrames) bool {
		return len(q.frames) == 0 || r.n.guard.banned(p) || now.Sub(q.frames[len(q.frames)-1].came) > earlyLife
	})
	return next
}

// earliest takes the zero time to mean never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (r *relay) receive(e envelope) {
	if r.n.guard.banned(e.from) {
		return
	}
	id, err := decodeGroupID(e.group)
	if err != nil {
		r.n.guard.invalid(e.from, err)
		return
	}
	f, err := decodeFrame(e.metadata, e.parts)
	if err != nil {
		r.n.guard.invalid(e.from, err)
		return
	}
	useful := false
	if s := r.sessions[id.instance]; s != nil {
		if useful, err = s.receive(e.from, id.claim, f); err != nil {
			r.n.guard.invalid(e.from, err)
		}
	} else if r.n.archived(id.instance) {
		r.n.counters.ignored.Add(1)
	} else {
		r.hold(e, id.instance)
	}
	if !useful {
		r.waste(e)
	}
}

// hold keeps a frame that cannot be verified yet, such as one that is a height early.
func (r *relay) hold(e envelope, instance consensus.Instance) {
	q := r.early[e.from]
	if q == nil {
		q = &earlyFrames{}
		r.early[e.from] = q
	}
	q.frames, q.size = append(q.frames, earlyFrame{e, instance, time.Now()}), q.size+e.size()
	for q.size > earlyLimit {
		q.size -= q.frames[0].size()
		q.frames[0], q.frames = earlyFrame{}, q.frames[1:]
		r.n.counters.early.Add(1)
	}
	if r.n.cfg.Sighted != nil {
		r.n.cfg.Sighted(instance)
	}
}

func (r *relay) attach(pool *engine.Pool) {
	instance := pool.Setup().Instance
	r.do(func() {
		s := newSession(r, pool)
		r.sessions[instance] = s
		r.mu.Lock()
		r.pools[instance] = pool
		r.mu.Unlock()
		s.greet(r.n.neighbours.audience())

		var due []envelope
		for _, q := range r.early {
			q.frames = slices.DeleteFunc(q.frames, func(f earlyFrame) bool {
				if f.instance == instance {
					due = append(due, f.envelope)
				} else if f.instance > instance || !pool.Setup().OnBlocks() {
					return false
				}
				q.size -= f.size()
				return true
			})
		}
		for _, e := range due {
			r.receive(e)
		}
	})
}

func (r *relay) retire(s *session) {
	s.retired = time.Now()
	r.retired = append(r.retired, s)
}

func (r *relay) detach(s *session) {
	if r.sessions[s.instance] != s {
		return
	}
	delete(r.sessions, s.instance)
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.pools, s.instance)
}

// nextPeer takes the peers in turn.
func (r *relay) nextPeer(peers []peer.ID) peer.ID {
	r.turn++
	return peers[r.turn%len(peers)]
}
