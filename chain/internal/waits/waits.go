// Package waits learns from recent heights how long a node should wait at the next, and whether
// enough validators announce themselves for the others to rely on it. It watches tickets
// through the engine's hooks, and touches nothing else. No wait has a bearing on safety.
package waits

import (
	"cmp"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// These leave room for a pause of the runtime or the disk, however near the peers are.
const (
	shortestWindow = 10 * time.Millisecond
	shortestStep   = 50 * time.Millisecond
)

// A Learner is safe for concurrent use. The zero value is ready.
type Learner struct {
	mu      sync.Mutex // guards the rest
	learned consensus.Timing
	// typical follows from the genesis until it is measured.
	typical  delays
	measured bool
	recent   history
	habits   habits
	hops     []time.Duration

	// These are of the latest height.
	height          consensus.Instance
	begun, lastVote time.Time
	// committed tells that the node holds a certificate of Votes in its iteration.
	committed bool
	// ownTurn tells that its last Vote was for its own proposal.
	ownTurn  bool
	proposal consensus.Value
	// These are when each proposal of the first iteration came, and each author's first block.
	proposed, received map[keys.Index]time.Time
}

// Open returns the waits for a new height. The genesis's are the first guess, and the window
// never shrinks below leastWindow.
func (l *Learner) Open(setup *consensus.Setup, leastWindow time.Duration) consensus.Timing {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.height, l.proposed, l.received = setup.Instance, map[keys.Index]time.Time{}, map[keys.Index]time.Time{}
	l.begun, l.lastVote, l.committed = time.Time{}, time.Time{}, false
	w := &l.learned
	if w.Step == 0 {
		*w = consensus.Timing{Step: setup.Timing.Step, Window: cmp.Or(setup.Timing.Window, setup.Timing.Step)}
		l.typical = delays{lag: w.Window * 2 / 3, transfer: w.Step / 2, hop: min(w.Window/2, w.Step/3)}
	}
	if typical := l.recent.fit(l.typical, setup.Roster); typical != l.typical || l.measured {
		l.typical, l.measured = typical, true
		w.Window = follow(w.Window, max(typical.lag*3/2, 2*typical.hop, shortestWindow, leastWindow), setup.Timing.Cap)
		w.Step = follow(w.Step, max(2*typical.transfer, 3*typical.hop, shortestStep), setup.Timing.Cap)
	}
	return *w
}

// longestWait stands in for a genesis's cap.
const longestWait = 24 * time.Hour

// follow moves a wait by a factor of two at most, so that a run of luck moves it little.
func follow(wait, goal, limit time.Duration) time.Duration {
	if limit == 0 || limit > longestWait {
		limit = longestWait
	}
	return min(max(goal, wait/2), 2*wait, limit)
}

// ReliesOnCandidates is false while over a third of the stake proposes unannounced, as the
// first release does. Those validators vote after a window, and no quorum can do without them.
func (l *Learner) ReliesOnCandidates(roster *keys.Roster) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return !l.habits.thirdUnannounced(roster) && !l.recent.mostlyUnannounced(roster)
}

// Begin notes that the height begins.
func (l *Learner) Begin(height consensus.Instance) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if height == l.height {
		l.begun = time.Now()
	}
}

// Counted is the engine's hook of that name.
func (l *Learner) Counted(instance *consensus.Setup, fresh []consensus.Verified) {
	if c := fresh[0].Claim(); c.Kind != consensus.Propose || c.Iteration != 1 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, v := range fresh {
		if _, seen := l.proposed[v.Sender()]; !seen && instance.Instance == l.height {
			l.proposed[v.Sender()] = time.Now()
		}
	}
}

// Received tells that an author's block is in hand, valid or not.
func (l *Learner) Received(author keys.Index) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, seen := l.received[author]; !seen {
		l.received[author] = time.Now()
	}
}

// Attempted tells of an attempt of the node, whose place in the roster is self. It reports a
// Vote that comes before the node has seen a quorum of them: after any other, it is behind.
func (l *Learner) Attempted(self keys.Index, c consensus.Claim) (timelyVote bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case c.Kind == consensus.Propose && c.Iteration == 1:
		l.proposed[self], l.proposal = time.Now(), c.Value
	case c.Kind == consensus.Commit || c.Kind == consensus.Status:
		l.committed = c.Kind == consensus.Commit
	case c.Kind == consensus.Vote && !l.committed:
		l.lastVote, l.ownTurn = time.Now(), c.Value == l.proposal
		return true
	}
	return false
}

// An Outcome is what a node held of the first iteration when it decided a height. The lists
// have the best first.
type Outcome struct {
	Roster                *keys.Roster
	Candidates, Proposers []keys.Index
	// Relied tells that the candidates were given turns, and Present that the node was
	// there for the height before, in which they are announced.
	Relied, Present bool
	// Voting tells that the node is a validator. If it has not voted, it was behind.
	Voting bool
}

// Decided takes a sample of the latest height, and puts it down to whoever was first in rank.
func (l *Learner) Decided(o Outcome) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.noteHop()
	unannounced := o.Present && l.habits.note(o)
	ranked := o.Proposers
	if o.Relied && len(o.Candidates) > 0 {
		ranked = o.Candidates
	}
	if len(ranked) == 0 || l.begun.IsZero() || o.Voting && l.lastVote.IsZero() {
		return
	}
	// What never came would have come now at the earliest.
	now := time.Now()
	came, inHand := cmp.Or(l.proposed[ranked[0]], now), cmp.Or(l.received[ranked[0]], now)
	if came.Before(l.begun) {
		came = l.begun
	}
	l.recent.add(sample{
		delays{lag: came.Sub(l.begun), transfer: max(inHand.Sub(came), 0), hop: now.Sub(cmp.Or(l.lastVote, inHand)) / 2},
		string(o.Roster.Key(ranked[0])), unannounced,
	})
}
