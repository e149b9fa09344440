package tickets

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	earlyLife = 10 * time.Second
	// strangersBatch is how many of strangers' frames may come between two of a friend's.
	strangersBatch = 32
)

// These are the bytes that one peer may have waiting to be verified, and waiting for an
// instance to be attached.
var (
	inboxLimits = [...]int{peers.Stranger: 32 << 10, peers.Earned: 128 << 10, peers.Proven: 1 << 20, peers.Named: 1 << 20}
	earlyLimits = [...]int{peers.Stranger: 128 << 10, peers.Earned: 256 << 10, peers.Proven: 1 << 20, peers.Named: 1 << 20}
)

// An envelope is a frame as it arrived.
type envelope struct {
	from                   peer.ID
	group, metadata, parts []byte
	// charged says that it has been counted as waste once, for being early.
	charged bool
}

func (e envelope) size() int { return 128 + len(e.group) + len(e.metadata) + len(e.parts) }

// An inbox holds the frames that wait to be verified. It drops none: a peer that has
// filled its share is not read from.
type inbox struct {
	mu                 sync.Mutex // guards the rest
	friends, strangers []envelope
	queued             map[peer.ID]int
	// room, unless it is nil, is closed when frames are taken.
	room chan struct{}
}

// put reports false if ctx ends before there is room.
func (b *inbox) put(ctx context.Context, e envelope, standing peers.Standing) bool {
	queue, limit := &b.friends, inboxLimits[standing]
	if standing == peers.Stranger {
		queue = &b.strangers
	}
	b.mu.Lock()
	for b.queued[e.from] > 0 && b.queued[e.from]+e.size() > limit {
		if b.room == nil {
			b.room = make(chan struct{})
		}
		room := b.room
		b.mu.Unlock()
		select {
		case <-ctx.Done():
			return false
		case <-room:
		}
		b.mu.Lock()
	}
	defer b.mu.Unlock()
	*queue = append(*queue, e)
	b.queued[e.from] += e.size()
	return true
}

// putBack queues a stranger's frame that has waited elsewhere, within another limit.
func (b *inbox) putBack(e envelope) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.strangers = append(b.strangers, e)
	b.queued[e.from] += e.size()
}

// take returns all of the friends' frames and then a few of the strangers', and reports
// whether any are left. It keeps the empty slice that it is given.
func (b *inbox) take(spare []envelope) (frames []envelope, more bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	few := b.strangers[:min(len(b.strangers), strangersBatch)]
	frames, b.friends = append(b.friends, few...), spare
	clear(few)
	b.strangers = b.strangers[len(few):]
	for _, e := range frames {
		if b.queued[e.from] -= e.size(); b.queued[e.from] == 0 {
			delete(b.queued, e.from)
		}
	}
	if b.room != nil {
		close(b.room)
		b.room = nil
	}
	return frames, len(b.strangers) > 0
}

// earlyFrames are those that cannot be verified yet, such as for the next height.
type earlyFrames map[peer.ID]*earlyQueue

type earlyQueue struct {
	frames []earlyFrame
	size   int
}

type earlyFrame struct {
	envelope
	id          message.GroupID
	candidacies bool
	came        time.Time
}

// hold returns how many of the peer's older frames had to make room.
func (m earlyFrames) hold(e envelope, id message.GroupID, candidacies bool, standing peers.Standing) (dropped uint64) {
	q, limit := m[e.from], earlyLimits[standing]
	if q == nil {
		q = new(earlyQueue)
		m[e.from] = q
	}
	e.charged = true
	q.frames, q.size = append(q.frames, earlyFrame{e, id, candidacies, time.Now()}), q.size+e.size()
	for ; q.size > limit; dropped++ {
		q.size -= q.frames[0].size()
		q.frames[0], q.frames = earlyFrame{}, q.frames[1:]
	}
	return dropped
}

// take returns the frames of an instance. Where instances come in order, it drops
// those of earlier ones.
func (m earlyFrames) take(instance consensus.Instance, inOrder bool) []envelope {
	return m.remove(func(f earlyFrame) (due, stale bool) {
		return f.id.Instance == instance, f.id.Instance < instance && inOrder
	})
}

func (m earlyFrames) takeCandidacies(id message.GroupID) []envelope {
	return m.remove(func(f earlyFrame) (due, stale bool) { return f.candidacies && f.id == id, false })
}

// remove returns the frames that are due, and drops those that are stale.
func (m earlyFrames) remove(judge func(earlyFrame) (due, stale bool)) (due []envelope) {
	for p, q := range m {
		q.frames = slices.DeleteFunc(q.frames, func(f earlyFrame) bool {
			if isDue, stale := judge(f); isDue {
				due = append(due, f.envelope)
			} else if !stale {
				return false
			}
			q.size -= f.size()
			return true
		})
		if len(q.frames) == 0 {
			delete(m, p)
		}
	}
	return due
}

func (m earlyFrames) sweep(now time.Time, gone func(peer.ID) bool) {
	maps.DeleteFunc(m, func(p peer.ID, q *earlyQueue) bool {
		return len(q.frames) == 0 || gone(p) || now.Sub(q.frames[len(q.frames)-1].came) > earlyLife
	})
}
