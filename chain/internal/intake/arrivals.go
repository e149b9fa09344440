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
	// patiencePeriod is how long a source's waits count against it. One in vain uses up all
	// of its allowance.
	patiencePeriod = 10 * time.Second

	rememberedRuns    = 1 << 12
	rememberedSources = 1 << 10
)

// patienceAllowed is how long a source's gossip may wait in a period, all told. Otherwise a peer
// could clog another's link with runs that follow what does not exist, or what it holds back.
var patienceAllowed = [mempool.Classes]time.Duration{mempool.Trusted: patiencePeriod * 3 / 4, mempool.Stranger: patiencePeriod / 4}

// patience is how long a source's gossip has waited since its period began.
type patience struct {
	since time.Time
	spent time.Duration
}

// arrivals lets gossip wait for the run before it.
type arrivals struct {
	mu       sync.Mutex // guards the rest
	expected map[consensus.Hash]*arrival
	// ends has the last entry of each recent run, whatever became of it.
	ends   *simplelru.LRU[consensus.Hash, struct{}]
	waited *simplelru.LRU[mempool.Source, patience]
}

type arrival struct {
	came    chan struct{}
	waiters int
}

func newArrivals() *arrivals {
	a := &arrivals{expected: map[consensus.Hash]*arrival{}}
	// Only a size below 1 fails.
	a.ends, _ = simplelru.NewLRU[consensus.Hash, struct{}](rememberedRuns, nil)
	a.waited, _ = simplelru.NewLRU[mempool.Source, patience](rememberedSources, nil)
	return a
}

// expect returns a channel that is closed when the entry comes, or nil if it is not to be waited for.
func (a *arrivals) expect(source mempool.Source, hash consensus.Hash) (came <-chan struct{}, done func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.patienceOf(source).spent >= patienceAllowed[source.Class] || a.ends.Contains(hash) {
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

func (a *arrivals) patienceOf(source mempool.Source) patience {
	if p, ok := a.waited.Peek(source); ok && time.Since(p.since) < patiencePeriod {
		return p
	}
	return patience{since: time.Now()}
}

func (a *arrivals) spend(source mempool.Source, wait time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := a.patienceOf(source)
	p.spent += wait
	a.waited.Add(source, p)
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
