package chain

import (
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/internal/mempool"
)

const (
	// A batch holds the application's turn, and so may keep a vote waiting. It has as
	// many transactions as took intakeHold in the last one, within these bounds.
	intakeHold  = 10 * time.Millisecond
	intakeBatch = 1024
	// smallBatch is also the most for strangers, who could follow cheap transactions
	// with dear ones.
	smallBatch = 32
	// intakePatience is how many batches of better classes may pass a waiting class.
	intakePatience = 8
)

// intake gathers the candidates of concurrent callers. Whoever has the lead takes
// the most deserving of them to the application as one batch.
type intake struct {
	lead gate
	// asking lets one query at a time compete for the turn.
	asking gate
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
	batch  int // how many transactions the application checks in intakeHold
}

type request struct {
	source     mempool.Source
	round      uint64
	candidates []candidate // those not yet taken
	done       chan struct{}
}

// A batch is what the application checks in one turn. It may end within a request.
type batch struct {
	open []*candidate
	// finished are the requests of which nothing is left after it.
	finished []*request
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
func (in *intake) take() batch {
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
		return batch{}
	}
	return next.take()
}

func (l *lane) take() (b batch) {
	size := max(l.batch, smallBatch)
	for _, r := range l.queue {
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
		if b.finished = append(b.finished, r); l.booked[r.source.Peer] == r.round {
			delete(l.booked, r.source.Peer)
		}
	}
	l.queue, l.passed = slices.Delete(l.queue, 0, len(b.finished)), 0
	return b
}

// pace sizes a class's next batch by how long the application took over count transactions.
func (in *intake) pace(class mempool.Class, count int, took time.Duration) {
	if class == mempool.Stranger {
		return
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	in.lanes[class].batch = int(min(time.Duration(count)*intakeHold/max(took, 1), intakeBatch))
}
