// Package fetch carries all that a node pulls from its peers, and serves what they pull
// from it: one request and one answer on a stream of their own, so that a large answer
// holds up no ticket. It knows nothing of what the answers mean.
//
// A promise holds nothing. Each peer has slots of its own, so none can take another's.
// Memory is set aside as bytes arrive, and a request that lags is hedged: another source is
// asked beside it.
package fetch

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// maxSources is how many sources may be sending one answer at once.
const maxSources = 3

// A Class says what a fetch is for. Consensus goes first, and has slots of its own.
type Class uint8

// The classes.
const (
	Consensus Class = iota
	Transactions
	classes
)

// slots is how many requests of each class one peer may have out. A friend's are within
// what any release serves at once.
var (
	friendSlots   = [classes]int{Consensus: 16, Transactions: 12}
	strangerSlots = [classes]int{Consensus: 4, Transactions: 3}
)

// A Job is something to get. Its functions are called from any goroutine, with no lock held.
type Job struct {
	Request message.Request
	Class   Class
	// Limit is the longest answer that could be of use.
	Limit int
	// Accept reports whether an answer is the one wanted. An error may cut its sender off.
	Accept func(ctx context.Context, from peer.ID, answer []byte) (bool, error)
	// Failed, if set, is told of each source that did not deliver, or lagged until another did.
	Failed func(peer.ID)
	// Ended, if set, is told once an answer is accepted or no source is left.
	Ended func(accepted bool)
}

// A Fetch is a job under way.
type Fetch struct {
	scheduler *Scheduler
	job       Job
	// These belong to the scheduler's lock.
	untried   []peer.ID
	transfers []*transfer
	over      bool
}

// Config assembles a Scheduler.
type Config struct {
	Host host.Host
	// Protocol carries the first release's requests, and LaterProtocol the rest.
	Protocol, LaterProtocol protocol.ID
	// MaxAnswer is more than any honest peer sends.
	MaxAnswer int
	Table     *peers.Table
	Tasks     *tasks.Group
	Logger    *slog.Logger
}

// A Scheduler decides whom to ask for what, and when. It is safe for concurrent use.
type Scheduler struct {
	cfg    Config
	memory [classes]memory

	mu sync.Mutex // guards the rest, and every Fetch
	// waiting has the fetches with a source that is untried, the oldest first.
	waiting [classes][]*Fetch
	out     [classes]map[peer.ID]int
	links   links
	timer   *time.Timer
	timerAt time.Time
}

// NewScheduler returns an idle one.
func NewScheduler(cfg Config) *Scheduler {
	s := &Scheduler{cfg: cfg, out: [classes]map[peer.ID]int{{}, {}}, links: links{each: map[peer.ID]*link{}}}
	for class := range s.memory {
		s.memory[class].friendsLimit = 2 * maxSources * (cfg.MaxAnswer - message.ReplyRoom)
	}
	return s
}

// Start asks the best of the sources, and others beside it if it lags. With no source
// the fetch waits for one to be offered.
func (s *Scheduler) Start(job Job, sources ...peer.ID) *Fetch {
	f := &Fetch{scheduler: s, job: job}
	f.Offer(sources...)
	return f
}

// RoundTrip is how long the median close friend takes to start an answer.
func (s *Scheduler) RoundTrip() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.links.median
}

// Offer adds sources, and reports false if the fetch has ended.
func (f *Fetch) Offer(sources ...peer.ID) bool {
	s := f.scheduler
	s.mu.Lock()
	defer s.mu.Unlock()
	if f.over {
		return false
	}
	listed := len(f.untried) > 0
	for _, p := range sources {
		if !slices.Contains(f.untried, p) && !slices.ContainsFunc(f.transfers, func(t *transfer) bool { return t.peer == p }) {
			f.untried = append(f.untried, p)
		}
	}
	s.advance(f, time.Now())
	if queue := &s.waiting[f.job.Class]; !listed && len(f.untried) > 0 {
		*queue = append(*queue, f)
	} else if listed && len(f.untried) == 0 {
		*queue = slices.DeleteFunc(*queue, func(other *Fetch) bool { return other == f })
	}
	return true
}

// Cancel ends the fetch without a word to the job. It may be called on nil.
func (f *Fetch) Cancel() {
	if f != nil {
		f.scheduler.mu.Lock()
		defer f.scheduler.mu.Unlock()
		f.end()
	}
}

func (f *Fetch) end() {
	if queue := &f.scheduler.waiting[f.job.Class]; len(f.untried) > 0 {
		*queue = slices.DeleteFunc(*queue, func(other *Fetch) bool { return other == f })
	}
	f.over, f.untried = true, nil
	for _, t := range f.transfers {
		t.cancel()
	}
}

func (s *Scheduler) dispatch(now time.Time) {
	for class := range s.waiting {
		s.waiting[class] = slices.DeleteFunc(s.waiting[class], func(f *Fetch) bool {
			s.advance(f, now)
			return len(f.untried) == 0
		})
	}
}

// advance starts a transfer if the fetch has none that is doing well.
func (s *Scheduler) advance(f *Fetch, now time.Time) {
	view := s.cfg.Table.View()
	best, rank := s.choose(f, view, now)
	if best < 0 {
		return // until a slot is given back
	}
	p := f.untried[best]
	for _, t := range f.transfers {
		// Blocks and tickets do not wait on a stranger once a friend has them.
		if t.rank <= stranger && rank > stranger && f.job.Class == Consensus {
			continue
		}
		if due := t.lagsAt(now, s.links.hedgeDelay(f.job.Class), rank); due.After(now) {
			s.wakeAt(due)
			return
		}
	}
	if len(f.transfers) >= maxSources && !s.cancelWorst(f, rank) {
		return
	}
	f.untried = slices.Delete(f.untried, best, best+1)
	ctx, cancel := context.WithCancel(s.cfg.Tasks.Context())
	t := &transfer{peer: p, rank: rank, began: now, cancel: cancel}
	f.transfers = append(f.transfers, t)
	s.out[f.job.Class][p]++
	s.cfg.Tasks.Go(func() {
		defer cancel()
		accepted, err := s.run(ctx, f.job, t)
		s.finish(f, t, accepted, err)
	})
	if len(f.untried) > 0 {
		s.wakeAt(now.Add(s.links.hedgeDelay(f.job.Class)))
	}
}

// choose returns the place of the best untried source that has a free slot, or -1. Among
// equals the latest is the least likely to be busy with others.
func (s *Scheduler) choose(f *Fetch, view *peers.View, now time.Time) (best int, bestRank rank) {
	best = -1
	for i, p := range f.untried {
		slots := strangerSlots
		if view.IsFriend(p) {
			slots = friendSlots
		}
		slots[Transactions] = min(slots[Transactions], s.links.window(p))
		if r := rankOf(view.Standing(p), s.links.penalized(p, now)); r >= bestRank && s.out[f.job.Class][p] < slots[f.job.Class] {
			best, bestRank = i, r
		}
	}
	return best, bestRank
}

// cancelWorst makes room among lagging sources, and reports whether it could. A stranger never
// takes a friend's place. Of the lowest rank, the one that has brought least goes, so that
// a slow link keeps what it has.
func (s *Scheduler) cancelWorst(f *Fetch, newcomer rank) bool {
	worst := slices.MinFunc(f.transfers, func(a, b *transfer) int {
		return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(a.received.Load(), b.received.Load()))
	})
	if worst.rank > stranger && newcomer <= stranger {
		return false
	}
	worst.cancel()
	f.transfers = slices.DeleteFunc(f.transfers, func(t *transfer) bool { return t == worst })
	return true
}

func (s *Scheduler) wakeAt(at time.Time) {
	if !s.timerAt.IsZero() && !at.Before(s.timerAt) {
		return
	}
	if s.timerAt = at; s.timer != nil {
		s.timer.Reset(time.Until(at))
		return
	}
	s.timer = time.AfterFunc(time.Until(at), func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.timerAt = (time.Time{}); !s.cfg.Tasks.Stopping() {
			s.dispatch(time.Now())
		}
	})
}

// finish gives back the transfer's slot, and tells the job what came of it.
func (s *Scheduler) finish(f *Fetch, t *transfer, accepted bool, err error) {
	if err != nil && !s.cfg.Table.BanIfInvalid(t.peer, err) && !s.cfg.Tasks.Stopping() {
		s.cfg.Logger.Debug("a request failed", "peer", t.peer.String(), "error", err.Error())
	}
	now := time.Now()
	s.mu.Lock()
	out, view := s.out[f.job.Class], s.cfg.Table.View()
	if out[t.peer]--; out[t.peer] == 0 {
		delete(out, t.peer)
	}
	f.transfers = slices.DeleteFunc(f.transfers, func(other *transfer) bool { return other == t })
	dead := s.links.record(t, f.job.Class, err, view, now)
	var failed []peer.ID
	ended := !f.over && (accepted || len(f.untried)+len(f.transfers) == 0)
	if !f.over && !accepted {
		failed = append(failed, t.peer)
		if err != nil {
			s.links.penalize(t.peer, now)
		}
	}
	if ended {
		for _, other := range f.transfers {
			if other.began.Before(t.began) && !other.lagsAt(now, s.links.hedgeDelay(f.job.Class), other.rank).After(now) {
				failed = append(failed, other.peer)
				s.links.penalize(other.peer, now)
			}
		}
		f.end()
	}
	s.dispatch(now)
	s.mu.Unlock()

	if dead {
		s.cfg.Logger.Debug("a peer has stopped answering", "peer", t.peer.String())
		s.cfg.Table.Disconnect(t.peer)
	}
	for _, p := range failed {
		if f.job.Failed != nil {
			f.job.Failed(p)
		}
	}
	if ended && f.job.Ended != nil {
		f.job.Ended(accepted)
	}
}
