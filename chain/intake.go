package chain

import (
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/tombola-bft/tombola/internal/mempool"
)

const (
	// intakeBatch is about the most transactions that hold the application's turn at
	// once, so that a flood of them cannot keep a vote waiting for long.
	intakeBatch = 1024
	// intakePatience is how many batches of better classes may pass a waiting class.
	intakePatience = 8
)

// intake gathers the candidates of concurrent callers. Whoever has the lead takes
// the most deserving of them to the application as one batch.
type intake struct {
	lead gate
	// urgent counts the calls of consensus that wait for the application.
	urgent atomic.Int32

	mu    sync.Mutex
	lanes [mempool.Classes]lane
}

// A lane holds the requests of one class. Its peers take turns, in rounds.
type lane struct {
	queue  []*request
	round  uint64            // of the last request taken
	booked map[string]uint64 // the last round of each peer that waits
	passed int
}

type request struct {
	source     mempool.Source
	round      uint64
	candidates []candidate
	done       chan struct{}
}

func (in *intake) join(candidates []candidate) *request {
	r := &request{source: candidates[0].Source, candidates: candidates, done: make(chan struct{})}
	in.mu.Lock()
	defer in.mu.Unlock()
	l := &in.lanes[r.source.Class]
	if l.booked == nil {
		l.booked = map[string]uint64{}
	}
	r.round = max(l.round, l.booked[r.source.Peer]) + 1
	l.booked[r.source.Peer] = r.round
	l.queue = slices.Insert(l.queue, sort.Search(len(l.queue), func(i int) bool { return l.queue[i].round > r.round }), r)
	return r
}

func (in *intake) withdraw(r *request) {
	in.mu.Lock()
	defer in.mu.Unlock()
	l := &in.lanes[r.source.Class]
	l.queue = slices.DeleteFunc(l.queue, func(other *request) bool { return other == r })
	if !slices.ContainsFunc(l.queue, func(other *request) bool { return other.source == r.source }) {
		delete(l.booked, r.source.Peer)
	}
}

// take returns a batch of one class: the best that waits, or one whose patience is over.
func (in *intake) take() []*request {
	in.mu.Lock()
	defer in.mu.Unlock()
	var next *lane
	for i := range in.lanes {
		l := &in.lanes[i]
		if len(l.queue) == 0 {
			continue
		}
		if l.passed++; next == nil || l.passed > intakePatience {
			next = l
		}
	}
	if next == nil {
		return nil
	}
	return next.take()
}

func (l *lane) take() []*request {
	n := 0
	for count := 0; n < len(l.queue) && count < intakeBatch; n++ {
		r := l.queue[n]
		count, l.round = count+len(r.candidates), r.round
		if l.booked[r.source.Peer] == r.round {
			delete(l.booked, r.source.Peer)
		}
	}
	batch := slices.Clone(l.queue[:n])
	l.queue, l.passed = slices.Delete(l.queue, 0, n), 0
	return batch
}
