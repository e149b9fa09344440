package intake

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/consensus"
)

const (
	predecessorPatience = 500 * time.Millisecond
	// After a wait in vain, a source's gossip waits for nothing for this long. Otherwise a
	// peer could clog another's link with runs that follow what does not exist.
	impatienceTime = 10 * time.Second

	rememberedRuns    = 1 << 12
	rememberedSources = 1 << 10
)

// arrivals lets gossip wait for the run before it.
type arrivals struct {
	mu       sync.Mutex // guards the rest
	expected map[consensus.Hash]*arrival
	// ends has the last entry of each recent run, whatever became of it.
	ends   *simplelru.LRU[consensus.Hash, struct{}]
	gaveUp *simplelru.LRU[mempool.Source, time.Time]
}

type arrival struct {
	came    chan struct{}
	waiters int
}

func newArrivals() *arrivals {
	a := &arrivals{expected: map[consensus.Hash]*arrival{}}
	// Only a size below 1 fails.
	a.ends, _ = simplelru.NewLRU[consensus.Hash, struct{}](rememberedRuns, nil)
	a.gaveUp, _ = simplelru.NewLRU[mempool.Source, time.Time](rememberedSources, nil)
	return a
}

// expect returns a channel that is closed when the entry comes, or nil if it is not to be waited for.
func (a *arrivals) expect(source mempool.Source, hash consensus.Hash) (came <-chan struct{}, done func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if when, ok := a.gaveUp.Peek(source); ok && time.Since(when) < impatienceTime || a.ends.Contains(hash) {
		return nil, nil
	}
	e := a.expected[hash]
	if e == nil {
		e = &arrival{came: make(chan struct{})}
		a.expected[hash] = e
	}
	e.waiters++
	return e.came, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		if e.waiters--; e.waiters == 0 && a.expected[hash] == e {
			delete(a.expected, hash)
		}
	}
}

func (a *arrivals) giveUp(source mempool.Source) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.gaveUp.Add(source, time.Now())
}

// taken tells of a run that has been dealt with.
func (a *arrivals) taken(run []candidate) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.ends.Add(run[len(run)-1].Hash, struct{}{})
	for i := 0; i < len(run) && len(a.expected) > 0; i++ {
		if e := a.expected[run[i].Hash]; e != nil {
			close(e.came)
			delete(a.expected, run[i].Hash)
		}
	}
}
