package sim_test

import (
	"math"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/sim/adversary"
)

func largeSync(kind sim.Eligibility, inputs consensus.Inputs) sim.Config {
	return sim.Config{Protocol: eligibility.Sync, Nodes: 10_000, Corrupt: fifth, Eligibility: kind, Inputs: inputs, Trials: trials(20, 1000)}
}

func TestFlipBreaksATicketThatOmitsTheValue(t *testing.T) {
	for _, kind := range []sim.Eligibility{sim.Round, sim.Static} {
		if r := play(t, adversary.Flip, largeSync(kind, consensus.OneInputs)); 10*r.ConsistencyViolations < 9*r.Trials {
			t.Errorf("%s: %d violations in %d trials, want nine in ten", kind, r.ConsistencyViolations, r.Trials)
		}
		wantSound(t, play(t, adversary.None, largeSync(kind, consensus.SplitInputs)))
	}
	wantSound(t, play(t, adversary.Flip, largeSync(sim.Value, consensus.OneInputs)))
}

func TestEraseDefeatsOnlyASampledCommittee(t *testing.T) {
	if r := play(t, adversary.Erase, largeSync(sim.Value, consensus.OneInputs)); 10*r.ValidityViolations < 9*r.Trials {
		t.Errorf("one input: %d validity violations in %d trials", r.ValidityViolations, r.Trials)
	}
	if r := play(t, adversary.Erase, largeSync(sim.Value, consensus.SplitInputs)); 2*r.ConsistencyViolations < r.Trials {
		t.Errorf("split inputs: %d consistency violations in %d trials", r.ConsistencyViolations, r.Trials)
	}
	c := sim.Config{Protocol: eligibility.Sync, Nodes: 200, Eligibility: sim.Everyone, Trials: trials(20, 500)}
	for _, c.Corrupt = range []eligibility.Share{fifth, most} {
		for _, c.Inputs = range []consensus.Inputs{consensus.ZeroInputs, consensus.OneInputs, consensus.SplitInputs, consensus.RandomInputs} {
			r := play(t, adversary.Erase, c)
			if r.ConsistencyViolations+r.ValidityViolations > 0 || r.Outcomes[0].Erased == 0 {
				t.Errorf("everyone speaking, %s corrupt, inputs %s: first trial %+v, trace\n%v", c.Corrupt, c.Inputs, r.Outcomes[0], r.Trace)
			}
		}
	}
}

func TestImpersonateNeedsUnverifiedTickets(t *testing.T) {
	for _, broadcast := range []bool{false, true} {
		c := largeSync(sim.Unverified, consensus.SplitInputs)
		c.Broadcast = broadcast
		r := play(t, adversary.Impersonate, c)
		if 6*r.ConsistencyViolations <= r.Trials {
			t.Errorf("%d violations in %d trials, want over a sixth", r.ConsistencyViolations, r.Trials)
		}
		for _, trial := range r.Outcomes {
			if trial.Corruptions > trial.Multicasts {
				t.Errorf("more corruptions than multicasts: %+v", trial)
			}
		}
		c.Eligibility = sim.Value
		verified := play(t, adversary.Impersonate, c)
		if wantSound(t, verified); verified.MeanCorruptions != r.MeanCorruptions {
			t.Errorf("the attack was not the same: %v corruptions, then %v", r.MeanCorruptions, verified.MeanCorruptions)
		}
	}
}

func TestCostFollowsTheCommittee(t *testing.T) {
	large := trials(100_000, 1_000_000)
	for _, protocol := range []eligibility.Protocol{eligibility.Sync, eligibility.PartialSync, eligibility.Chain} {
		at := func(nodes int, kind sim.Eligibility, count int) *sim.Result {
			r := play(t, adversary.None, sim.Config{Protocol: protocol, Nodes: nodes, Corrupt: fifth, Eligibility: kind, Inputs: consensus.OneInputs, Trials: count})
			wantSound(t, r)
			return r
		}
		few, many := at(10_000, sim.Value, trials(10, 200)), at(large, sim.Value, trials(10, 200))
		if growth := many.MeanMulticasts / few.MeanMulticasts; growth > 4.0/3 || many.MeanIterations > 1.2*few.MeanIterations {
			t.Errorf("%s: multicasts grew %.2f times, and iterations went from %v to %v", protocol, growth, few.MeanIterations, many.MeanIterations)
		}
		few, many = at(large/100, sim.Everyone, 1), at(large/10, sim.Everyone, 1)
		if growth := many.MeanMulticasts / few.MeanMulticasts; math.Abs(growth-10) > 0.1 || many.MeanMulticasts != many.MeanMulticastsIfEveryone {
			t.Errorf("%s, everyone: multicasts grew %.2f times for ten times the nodes", protocol, growth)
		}
	}
}

// The sizing bounds an event by a tail. With a committee small enough to see the
// event, an attack that wastes nothing must come near that tail and not pass it.
func TestConflictsMatchTheExactTail(t *testing.T) {
	for _, tc := range []struct {
		config sim.Config
		draws  keys.Stake
		seats  eligibility.Seats
	}{
		// Corrupt nodes draw for both bits, and two quorums are needed.
		{sim.Config{Protocol: eligibility.PartialSync, Committee: 30, Quorum: 21, WeakQuorum: 8}, 240, 42},
		// Corrupt nodes alone certify the bit that no honest node has.
		{sim.Config{Protocol: eligibility.Sync, Committee: 30, Quorum: 9, Inputs: consensus.OneInputs}, 40, 9},
	} {
		c := tc.config
		c.Nodes, c.Corrupt, c.Trials = 200, fifth, trials(600, 20_000)
		r := play(t, adversary.Equivocate, c)
		n, tail := float64(r.Trials), math.Exp2(r.Chance().AtLeastLog2(tc.draws, tc.seats))
		got, noise := float64(r.FirstIterationConflicts), 3*math.Sqrt(n*tail*(1-tail))
		t.Logf("%s: %v conflicts in %v trials; the tail gives %.0f", c.Protocol, got, n, n*tail)
		if got > n*tail+noise || got < 0.85*n*tail-noise {
			t.Errorf("%s: %v conflicts, want %.0f ± %.0f or a little fewer", c.Protocol, got, n*tail, noise)
		}
	}
}

func TestGrindBreaksOnlyASmallCommittee(t *testing.T) {
	c := sim.Config{Protocol: eligibility.Chain, Nodes: 200, Corrupt: fifth, Committee: 30, Quorum: 21, Trials: trials(60, 2000)}
	plain, ground := play(t, adversary.Equivocate, c), play(t, adversary.Grind, c)
	if ground.ConsistencyViolations < 5*max(plain.ConsistencyViolations, 1) {
		t.Errorf("grind forked %d trials, and equivocate %d", ground.ConsistencyViolations, plain.ConsistencyViolations)
	}
	// At 200 nodes the sized quorum is beyond any draw, so take a size where luck counts.
	sized := play(t, adversary.Grind, sim.Config{Protocol: eligibility.Chain, Nodes: 2000, Corrupt: fifth, Trials: trials(5, 500)})
	if wantSound(t, sized); sized.FirstIterationConflicts > 0 || math.IsInf(sized.FailureLog2(), -1) {
		t.Errorf("%d conflicts in a committee whose risk is 2^%v", sized.FirstIterationConflicts, sized.FailureLog2())
	}
}
