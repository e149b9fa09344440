package sim_test

import (
	"fmt"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/sim/adversary"
)

// An attack that never wins proves nothing by losing. These tests give each one an
// opening, and require it to take it.

func TestSilentStallsWithOneNodeTooMany(t *testing.T) {
	for protocol, budget := range map[eligibility.Protocol]int{eligibility.Sync: 7, eligibility.PartialSync: 5, eligibility.Chain: 5} {
		c := sim.Config{Protocol: protocol, Nodes: 13, Budget: budget, Trials: 2}
		if r := play(t, adversary.Silent, c); r.Undecided != r.Trials || r.ConsistencyViolations > 0 {
			t.Errorf("%s: %+v, want stalls and no more", protocol, r.Outcomes)
		}
		c.Budget--
		wantSound(t, play(t, adversary.Silent, c))
	}
}

func TestAttacksBreakSafetyPastTheBudget(t *testing.T) {
	for _, tc := range []struct {
		protocol eligibility.Protocol
		budget   int
		names    []adversary.Name
	}{
		{eligibility.PhaseKing, 8, []adversary.Name{adversary.Equivocate, adversary.Withhold, adversary.Partition, adversary.Restart}},
		{eligibility.Sync, 15, []adversary.Name{adversary.Equivocate, adversary.Withhold, adversary.Flip, adversary.Restart}},
		{eligibility.PartialSync, 9, []adversary.Name{adversary.Equivocate, adversary.Partition}},
		{eligibility.Chain, 9, []adversary.Name{adversary.Equivocate, adversary.Partition}},
	} {
		for _, name := range tc.names {
			t.Run(fmt.Sprint(tc.protocol, "/", name), func(t *testing.T) {
				r := play(t, name, sim.Config{Protocol: tc.protocol, Nodes: 20, Budget: tc.budget, Security: 10, Trials: 10})
				if r.ConsistencyViolations+r.ValidityViolations == 0 {
					t.Errorf("no violation in %+v", r.Outcomes)
				}
			})
		}
	}
}

// With so low a quorum, the nodes that are not locked can certify another value.
func TestWithholdForksAcrossIterations(t *testing.T) {
	for _, protocol := range []eligibility.Protocol{eligibility.PartialSync, eligibility.Chain} {
		r := play(t, adversary.Withhold, sim.Config{Protocol: protocol, Nodes: 40, Corrupt: most, Committee: 39, Quorum: 19, WeakQuorum: 14, Trials: 40})
		if r.ConsistencyViolations < 4 || r.FirstIterationConflicts > 0 {
			t.Errorf("%s: %d forks, and %d conflicts within iteration 1", protocol, r.ConsistencyViolations, r.FirstIterationConflicts)
		}
	}
}

func TestRestartFindsAJournalThatForgets(t *testing.T) {
	for _, protocol := range []eligibility.Protocol{eligibility.PartialSync, eligibility.Chain} {
		c := sim.Config{Protocol: protocol, Nodes: 40, Trials: 40}
		wantSound(t, play(t, adversary.Restart, c))
		if r := play(t, adversary.Restart, sim.Forgetting(consensus.Commit, c)); r.ConsistencyViolations < 4 {
			t.Errorf("%s: losing the lock forked %d of %d trials", protocol, r.ConsistencyViolations, r.Trials)
		}
		if r := play(t, adversary.Restart, sim.Forgetting(consensus.Vote, c)); r.FirstIterationConflicts < 4 {
			t.Errorf("%s: losing a vote certified two values in %d of %d trials", protocol, r.FirstIterationConflicts, r.Trials)
		}
	}
}

func TestFlipBreaksRoundTicketsInPartialSync(t *testing.T) {
	c := sim.Config{Protocol: eligibility.PartialSync, Nodes: 20_000, Corrupt: fifth, Eligibility: sim.Round, Trials: 3}
	if r := play(t, adversary.Flip, c); r.ConsistencyViolations != r.Trials {
		t.Errorf("%+v, want forks", r.Outcomes)
	}
}

// A chain's Propose ticket names no block, so each corruption can cost an iteration.
func TestFlipDelaysAChain(t *testing.T) {
	c := sim.Config{Protocol: eligibility.Chain, Nodes: 200, Corrupt: fifth, Trials: 10}
	r := play(t, adversary.Flip, c)
	if wantSound(t, r); r.MeanIterations < 3 || r.MeanIterations > float64(r.Budget) {
		t.Errorf("%v iterations for %d corruptions", r.MeanIterations, r.Budget)
	}
}
