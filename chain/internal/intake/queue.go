package intake

import (
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/chain/internal/mempool"
)

const (
	// A batch holds the application's lock, and so may keep a vote waiting. It has as
	// many transactions as took batchTime in the last one, within these bounds.
	batchTime = 10 * time.Millisecond
	maxBatch  = 1024
	// smallBatch is also the most for strangers, who could follow cheap transactions
	// with dear ones.
	smallBatch = 32
	// maxPassedOver is how many batches of better classes may pass a waiting class.
	maxPassedOver = 8
)

// A queue gathers the candidates of concurrent callers, and deals them out in batches.
type queue struct {
	mu    sync.Mutex // guards lanes
	lanes [mempool.Classes]lane
}

// A lane holds the requests of one class. Its peers take turns, in rounds.
type lane struct {
	requests   []*request
	round      uint64            // of the last request taken
	lastRound  map[string]uint64 // the last round of each peer that waits
	passedOver int
	batch      int // how many transactions the application checks in batchTime
}

type request struct {
	source     mempool.Source
	round      uint64
	candidates []candidate // those not yet taken
	done       chan struct{}
}

// A batch is what the application checks in one call. It may end within a request.
type batch struct {
	open []*candidate
	// finished are the requests of which nothing is left after it.
	finished []*request
}

func (q *queue) join(candidates []candidate) *request {
	r := &request{source: candidates[0].Source, candidates: candidates, done: make(chan struct{})}
	q.mu.Lock()
	defer q.mu.Unlock()
	l := &q.lanes[r.source.Class]
	if l.lastRound == nil {
		l.lastRound = map[string]uint64{}
	}
	r.round = max(l.round, l.lastRound[r.source.Peer]) + 1
	l.lastRound[r.source.Peer] = r.round
	l.requests = slices.Insert(l.requests, sort.Search(len(l.requests), func(i int) bool { return l.requests[i].round > r.round }), r)
	return r
}

func (q *queue) withdraw(r *request) {
	q.mu.Lock()
	defer q.mu.Unlock()
	l := &q.lanes[r.source.Class]
	l.requests = slices.DeleteFunc(l.requests, func(other *request) bool { return other == r })
	if !slices.ContainsFunc(l.requests, func(other *request) bool { return other.source == r.source }) {
		delete(l.lastRound, r.source.Peer)
	}
}

// take returns a batch of one class: the best that waits, or one that has been passed over too often.
func (q *queue) take() batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	var next *lane
	for i := range q.lanes {
		l := &q.lanes[i]
		if len(l.requests) == 0 {
			continue
		}
		if l.passedOver++; next == nil || l.passedOver > maxPassedOver {
			next = l
		}
	}
	if next == nil {
		return batch{}
	}
	return next.take()
}

func (l *lane) take() (b batch) {
	size := max(l.batch, smallBatch)
	for _, r := range l.requests {
		if len(b.open) == size {
			break
		}
		for l.round = r.round; len(r.candidates) > 0 && len(b.open) < size; r.candidates = r.candidates[1:] {
			if c := &r.candidates[0]; c.err == nil {
				b.open = append(b.open, c)
			}
		}
		if len(r.candidates) > 0 {
			break
		}
		if b.finished = append(b.finished, r); l.lastRound[r.source.Peer] == r.round {
			delete(l.lastRound, r.source.Peer)
		}
	}
	l.requests, l.passedOver = slices.Delete(l.requests, 0, len(b.finished)), 0
	return b
}

// resize sizes a class's next batch by how long the application took over count transactions.
func (q *queue) resize(class mempool.Class, count int, took time.Duration) {
	if class == mempool.Stranger {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lanes[class].batch = int(min(time.Duration(count)*batchTime/max(took, 1), maxBatch))
}
