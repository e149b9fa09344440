package sim

import (
	"math"
	"slices"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

func testWorld(t *testing.T, kind Eligibility, seed Seed) *World {
	t.Helper()
	c, committee, err := Config{Protocol: eligibility.Sync, Nodes: 2000, Committee: 500, Quorum: 200, Eligibility: kind}.resolve()
	if err != nil {
		t.Fatal(err)
	}
	nodes, err := newPopulation(t.Context(), c.Nodes, nil)
	if err != nil {
		t.Fatal(err)
	}
	return newWorld(t.Context(), c, committee, nodes, seed, nil)
}

func vote(r consensus.Iteration, bit consensus.Bit) consensus.Claim {
	return consensus.Claim{Kind: consensus.Vote, Iteration: r, Value: consensus.BitValue(bit)}
}

// The drum sifts with arithmetic of its own, which must agree with a peer's.
func TestTheDrumPicksWhomADrawerWould(t *testing.T) {
	w := testWorld(t, Value, 1)
	var want []keys.Index
	for _, node := range w.everyone() {
		var seed [32]byte
		seed[6], seed[7] = byte(node>>8), byte(node)
		drawer := consensus.Drawer{Setup: w.setup, Self: node, Prover: w.setup.Lottery.NewProver(keys.FromSeed(seed))}
		if ticket, won := drawer.Draw(vote(3, 1)); won {
			want = append(want, node)
			tickets := []consensus.Ticket{ticket.Ticket()}
			if _, err := w.verifier.Tickets(vote(3, 1), tickets); err != nil {
				t.Fatal(err)
			}
			if _, err := w.verifier.Tickets(vote(3, 0), tickets); err == nil {
				t.Fatal("a ticket verified for the other bit")
			}
		}
	}
	if got := w.drum.winners(vote(3, 1), w.everyone()); len(want) == 0 || !slices.Equal(got, want) {
		t.Errorf("the drum picked %d nodes, and drawers %d", len(got), len(want))
	}
}

// Each kind of eligibility ties together exactly the draws that it says it does.
func TestWhatADrawDependsOn(t *testing.T) {
	commit := vote(1, 0)
	commit.Kind = consensus.Commit
	others := [3]consensus.Claim{vote(1, 1), vote(2, 0), commit}
	for kind, same := range map[Eligibility][3]bool{Value: {}, Unverified: {}, Round: {true}, Static: {true, true, true}} {
		w := testWorld(t, kind, 1)
		first := slices.Clone(w.drum.winners(vote(1, 0), w.everyone()))
		for i, c := range others {
			// Independent draws share a quarter of their winners.
			both := len(w.drum.winners(c, first))
			if same[i] && both != len(first) || !same[i] && math.Abs(float64(both)-float64(len(first))/4) > 40 {
				t.Errorf("%s: %d of %d voters also win %s", kind, both, len(first), c)
			}
		}
		if next := testWorld(t, kind, 2); len(next.drum.winners(vote(1, 0), first)) > len(first)/2 {
			t.Errorf("%s: another seed keeps the committee", kind)
		}
	}
}

// The experiments on tails are only as good as the spread of the committee's size.
func TestCommitteeSizesAreBinomial(t *testing.T) {
	const draws, mean, variance = 4000, 500.0, 375.0
	w := testWorld(t, Value, 1)
	nodes := w.everyone()
	var sum, squares float64
	for r := range consensus.Iteration(draws) {
		d := float64(len(w.drum.winners(vote(r, 0), nodes))) - mean
		sum, squares = sum+d, squares+d*d
	}
	if math.Abs(sum/draws) > 4*math.Sqrt(variance/draws) || math.Abs(squares/draws/variance-1) > 4*math.Sqrt(2.0/draws) {
		t.Errorf("mean %.1f and variance %.0f, want %v and %v", mean+sum/draws, squares/draws, mean, variance)
	}
}
