package waits

import (
	"slices"
	"time"
)

// keptHops is how many heights Hop goes by.
const keptHops = 7

// noteHop times the node's Vote to the decision, which no rest comes between. It is kept apart
// from the waits, since a chain that only ever rests gives those nothing to learn from.
func (l *Learner) noteHop() {
	if l.lastVote.IsZero() {
		return
	}
	hop := time.Since(l.lastVote) / 2
	if l.ownTurn {
		hop = hop * 2 / 3 // a proposer votes one hop before the rest
	}
	l.hops = append(l.hops, hop)[max(len(l.hops)+1-keptHops, 0):]
}

// Hop is how long a ticket takes to reach the other nodes, with no margin. Whatever the faulty
// do, it is at most a window.
func (l *Learner) Hop() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	hop := l.typical.hop
	if len(l.hops) > 0 {
		hop = slices.Sorted(slices.Values(l.hops))[len(l.hops)/2]
	}
	if l.measured {
		hop = max(hop, l.typical.lag) // of proposers beyond the quickest quorum
	}
	return min(max(hop, shortestWindow/2), l.learned.Window)
}
