package consensus

import (
	"maps"
	"slices"

	"github.com/tombola-bft/tombola/keys"
)

// values tells which blocks each sender has spoken for. Nearly always a whole committee
// speaks for one, and then its group of tickets says who did, with nothing kept for each.
type values struct {
	first  map[stepKey]Value
	others map[turn][]Value
}

// A stepKey packs a kind and an iteration, since a map finds an integer the soonest.
type stepKey uint64

func stepOf(c Claim) stepKey { return stepKey(c.Kind)<<32 | stepKey(c.Iteration) }

func (s stepKey) iteration() Iteration { return Iteration(s) }

// A turn is one sender's chance to speak.
type turn struct {
	step   stepKey
	sender keys.Index
}

func newValues() values { return values{map[stepKey]Value{}, map[turn][]Value{}} }

func (v values) clone() values { return values{maps.Clone(v.first), maps.Clone(v.others)} }

func (v values) note(c Claim, sender keys.Index) {
	if first, ok := v.first[stepOf(c)]; !ok {
		v.first[stepOf(c)] = c.Value
	} else if at := (turn{stepOf(c), sender}); first != c.Value {
		v.others[at] = append(slices.Clip(v.others[at]), c.Value)
	}
}

func (v values) prune(r Iteration) {
	maps.DeleteFunc(v.first, func(s stepKey, _ Value) bool { return s.iteration() < r })
	maps.DeleteFunc(v.others, func(at turn, _ []Value) bool { return at.step.iteration() < r })
}

// spokeTwice reports whether the sender is counted for two values of c's kind and iteration.
func (t *Tally) spokeTwice(c Claim, sender keys.Index) bool {
	others := len(t.values.others[turn{stepOf(c), sender}])
	return others >= 2 || others == 1 && t.Has(Claim{c.Kind, c.Iteration, t.values.first[stepOf(c)]}, sender)
}

// Rival returns, on blocks, a ticket of the sender for another value than c's, of
// the same kind and iteration. For a Vote or a Commit, the two prove equivocation.
func (t *Tally) Rival(c Claim, sender keys.Index) (Verified, bool) {
	if first, ok := t.values.first[stepOf(c)]; ok && first != c.Value {
		if rival, ok := t.Ticket(Claim{c.Kind, c.Iteration, first}, sender); ok {
			return rival, true
		}
	}
	for _, value := range t.values.others[turn{stepOf(c), sender}] {
		if value != c.Value {
			return t.Ticket(Claim{c.Kind, c.Iteration, value}, sender)
		}
	}
	return Verified{}, false
}
