// Package window learns how long a node should wait for proposals. It watches tickets
// through the engine's hooks, and touches nothing else.
package window

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
)

// timedHeights is how many heights a window learns from. A third of the stake has the
// best proposal in over half of so many about three times in a thousand.
const timedHeights = 63

// timedProposals is how many of one proposer's arrivals count. The latest alone would miss
// the slow side of a link that jitters.
const timedProposals = 4

// A Window is a node's wait for proposals. If the best one comes after it, the votes
// split and the iteration is lost, so it stretches to fit how late the best ones of
// recent heights came. Like every wait of this protocol, it has no bearing on safety.
// The zero value is ready for use.
type Window struct {
	mu      sync.Mutex // guards the rest
	stretch time.Duration
	recent  []arrival // the latest last

	// These are of the latest height's first iteration.
	height consensus.Instance
	begun  time.Time
	lags   map[keys.Index]time.Duration
}

// An arrival tells how long after a height began its best proposal came. Only the best
// is sure to be passed on at once.
type arrival struct {
	proposer string // its key
	lag      time.Duration
}

// Learn notes the best proposal of the height that has ended.
func (w *Window) Learn(pool *engine.Pool) {
	var proposals []consensus.Verified
	pool.View(func(held *consensus.Tally, _ consensus.Iteration) { proposals = held.Proposals(1) })
	if len(proposals) > 0 {
		w.note(proposals[0].Sender(), pool.Setup().Roster)
	}
}

// note counts the node's own proposal as prompt.
func (w *Window) note(best keys.Index, roster *keys.Roster) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.recent = append(w.recent, arrival{string(roster.Key(best)), w.lags[best]})
	w.recent = w.recent[max(len(w.recent)-timedHeights, 0):]
}

// Open returns the timing for a new height.
func (w *Window) Open(height consensus.Instance, roster *keys.Roster, t consensus.Timing) consensus.Timing {
	w.mu.Lock()
	defer w.mu.Unlock()
	lag := w.honestLag(roster)
	if roster.Len() > timedHeights {
		lag = max(lag, w.medianLag())
	}
	w.stretch = min(max(lag*3/2, w.stretch*7/8), 2*t.Step)
	if t.Cap > 0 {
		w.stretch = min(w.stretch, t.Cap)
	}
	w.height, w.begun, w.lags = height, time.Time{}, map[keys.Index]time.Duration{}
	t.Window = max(t.Window, w.stretch)
	return t
}

// honestLag is how late over a third of the stake has been of late, with the best
// proposal. So some honest validator was at least that late.
func (w *Window) honestLag(roster *keys.Roster) time.Duration {
	var worst []arrival
	counts, places := map[string]int{}, map[string]int{}
	for _, a := range slices.Backward(w.recent) {
		if counts[a.proposer]++; counts[a.proposer] == 1 {
			places[a.proposer], worst = len(worst), append(worst, a)
		} else if i := places[a.proposer]; counts[a.proposer] <= timedProposals {
			worst[i].lag = max(worst[i].lag, a.lag)
		}
	}
	var stake keys.Stake
	for _, a := range slowestFirst(worst) {
		if i, ok := roster.Find(keys.PublicKey(a.proposer)); ok {
			if stake += roster.Stake(i); stake > roster.Total()/3 {
				return a.lag
			}
		}
	}
	return 0
}

// medianLag serves where validators are so many that recent proposers hold little of
// the stake. Heights are drawn by stake, so most had an honest best proposer.
func (w *Window) medianLag() time.Duration {
	if len(w.recent) <= timedHeights/2 {
		return 0
	}
	return slowestFirst(slices.Clone(w.recent))[timedHeights/2].lag
}

func slowestFirst(arrivals []arrival) []arrival {
	slices.SortFunc(arrivals, func(a, b arrival) int { return cmp.Compare(b.lag, a.lag) })
	return arrivals
}

// Begin notes when the height began.
func (w *Window) Begin(height consensus.Instance, now time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if height == w.height {
		w.begun = now
	}
}

// Counted is the engine's hook of that name.
func (w *Window) Counted(instance *consensus.Setup, fresh []consensus.Verified) {
	if c := fresh[0].Claim(); c.Kind == consensus.Propose && c.Iteration == 1 {
		for _, v := range fresh {
			w.proposed(instance.Instance, v.Sender(), time.Now())
		}
	}
}

// proposed notes a proposal of the first iteration.
func (w *Window) proposed(height consensus.Instance, sender keys.Index, now time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if _, seen := w.lags[sender]; seen || height != w.height {
		return
	}
	if w.lags[sender] = 0; !w.begun.IsZero() {
		w.lags[sender] = now.Sub(w.begun)
	}
}
