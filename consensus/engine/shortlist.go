package engine

import (
	"cmp"
	"slices"
	"sync"

	"github.com/tombola-bft/tombola/consensus"
)

// Shortlisted is how many candidates are kept. Five win on average.
const Shortlisted = 8

// A Shortlist holds the best candidates to propose at one height, on one seed. It is filled
// during the height before, and is safe for concurrent use.
type Shortlist struct {
	verifier consensus.Verifier
	grown    chan struct{}

	mu     sync.Mutex            // guards ranked
	ranked []consensus.Candidate // replaced, and never changed
}

// An Announcer is a [Network] that carries candidacies. No method may block for long.
type Announcer interface {
	// Gather starts filling the shortlist from other nodes, until its height is over. The
	// channel is closed once it holds the candidacies that had come before.
	Gather(*Shortlist) <-chan struct{}
	// Announce sends the node's own candidacy, which is in the shortlist.
	Announce(*Shortlist, consensus.Candidate)
}

// NewShortlist returns an empty one for the verifier's height.
func NewShortlist(verifier consensus.Verifier) *Shortlist {
	return &Shortlist{verifier: verifier, grown: make(chan struct{}, 1)}
}

// Grown tells one reader that a candidate has been added. That of a nil Shortlist never does.
func (l *Shortlist) Grown() <-chan struct{} {
	if l == nil {
		return nil
	}
	return l.grown
}

// Setup describes the height.
func (l *Shortlist) Setup() *consensus.Setup { return l.verifier.Setup }

// Candidates returns them, the best first. The slice is read-only. A nil Shortlist has none.
func (l *Shortlist) Candidates() []consensus.Candidate {
	if l == nil {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.ranked
}

// Deliver is Add for a candidacy that has yet to be verified. An error wraps consensus.ErrInvalid.
func (l *Shortlist) Deliver(t consensus.Ticket) (fresh bool, err error) {
	if slices.ContainsFunc(l.Candidates(), func(c consensus.Candidate) bool { return c.Sender() == t.Sender }) {
		return false, nil
	}
	c, err := l.verifier.Candidacy(t)
	return err == nil && l.Add(c), err
}

// Add reports whether the candidate is new and among the best.
func (l *Shortlist) Add(c consensus.Candidate) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	place, known := slices.BinarySearchFunc(l.ranked, c, func(a, b consensus.Candidate) int {
		return cmp.Or(cmp.Compare(a.Rank(), b.Rank()), cmp.Compare(a.Sender(), b.Sender()))
	})
	if known || place == Shortlisted {
		return false
	}
	ranked := slices.Insert(slices.Clone(l.ranked), place, c)
	l.ranked = ranked[:min(len(ranked), Shortlisted)]
	select {
	case l.grown <- struct{}{}:
	default:
	}
	return true
}
