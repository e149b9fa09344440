package consensus

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// Whichever value came first, the tally must answer as a list of each sender's values would.
func TestEachSenderIsHeldToTwoValues(t *testing.T) {
	s := everyone(t, eligibility.Chain, 100, riggedLottery())
	rapid.Check(t, func(t *rapid.T) {
		held, model := NewTally(s), map[turn][]Value{}
		for range 80 {
			c := Claim{
				rapid.SampledFrom([]Kind{Vote, Commit}).Draw(t, "kind"), Iteration(rapid.IntRange(1, 2).Draw(t, "iteration")),
				HashValue(Hash{rapid.ByteMax(3).Draw(t, "value")}),
			}
			sender := keys.Index(rapid.IntRange(0, 2).Draw(t, "sender"))
			at, want := turn{stepOf(c), sender}, Admitted
			if slices.Contains(model[at], c.Value) {
				want = Duplicate
			} else if len(model[at]) >= 2 {
				want = ThirdValue
			}
			if got := held.Admits(c, sender, 1); got != want {
				t.Fatalf("node %d's %s after %v: admission %d, want %d", sender, c, model[at], got, want)
			}
			rival, ok := held.Rival(c, sender)
			other := func(v Value) bool { return v != c.Value }
			if r := rival.Claim(); ok != slices.ContainsFunc(model[at], other) ||
				ok && (rival.Sender() != sender || stepOf(r) != at.step || !other(r.Value) || !slices.Contains(model[at], r.Value)) {
				t.Fatalf("node %d's %s after %v: rival %s, %t", sender, c, model[at], r, ok)
			}
			switch move := rapid.IntRange(0, 19).Draw(t, "move"); {
			case move == 0:
				held.Prune(c.Iteration + 1)
				for at := range model {
					if at.step.iteration() <= c.Iteration {
						delete(model, at)
					}
				}
			case move < 4 && want != Duplicate:
				held.AddCertificate([]Verified{granted(c, sender)})
				model[at] = append(model[at], c.Value)
			case held.Add(granted(c, sender), 1) == Admitted:
				model[at] = append(model[at], c.Value)
			}
		}
	})
}

func TestCountingATicketAllocatesNothingOfItsOwn(t *testing.T) {
	const count = 2000
	s, c := everyone(t, eligibility.Chain, count, riggedLottery()), Claim{Vote, 1, HashValue(Hash{1})}
	v := granted(c, 0)
	if allocations := testing.AllocsPerRun(1, func() {
		held := NewTally(s)
		for v.ticket.Sender = range keys.Index(count) {
			held.Add(v, 1)
		}
	}); allocations > count/10 {
		t.Errorf("%d tickets take %.0f allocations", count, allocations)
	}
}
