package sim_test

import (
	"fmt"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/sim/adversary"
)

// TestRecord is the record in docs/design/claims.md. Its long form plays 2,000 trials of
// each protocol, committee and adversary, a quarter on each kind of inputs.
func TestRecord(t *testing.T) {
	for _, protocol := range eligibility.Protocols() {
		quick := 24
		if protocol == eligibility.PhaseKing {
			quick = 4 // Each of its trials runs some 300 iterations.
		}
		for _, share := range []eligibility.Share{fifth, most} {
			for _, name := range inModel(protocol) {
				t.Run(fmt.Sprint(protocol, "/", share, "/", name), func(t *testing.T) {
					record(t, name, sim.Config{Protocol: protocol, Nodes: 200, Corrupt: share}, trials(quick, 2000))
				})
			}
		}
	}
	for _, share := range []eligibility.Share{fifth, most} {
		for _, name := range inModel(eligibility.Sync) {
			t.Run(fmt.Sprint("broadcast/", share, "/", name), func(t *testing.T) {
				record(t, name, sim.Config{Protocol: eligibility.Sync, Nodes: 200, Corrupt: share, Broadcast: true, Sender: 7}, trials(24, 2000))
			})
		}
	}
}

func record(t *testing.T, name adversary.Name, c sim.Config, total int) {
	var failed int
	var iterations float64
	c.Trials, c.Seed = total/4, 1
	for _, c.Inputs = range []consensus.Inputs{consensus.ZeroInputs, consensus.OneInputs, consensus.SplitInputs, consensus.RandomInputs} {
		r := play(t, name, c)
		wantSound(t, r)
		if r.Sampled() == c.Corrupt.IsMax() {
			t.Errorf("the committee is %d of %d", r.Size, r.Nodes)
		}
		for _, trial := range r.Outcomes {
			if trial.Erased > 0 || trial.Corruptions > r.Budget || trial.Conflict > 0 && c.Protocol != eligibility.Sync {
				t.Errorf("a trial left the model or certified two values: %+v", trial)
			}
		}
		if name != adversary.None && r.MeanCorruptions == 0 {
			t.Error("the adversary corrupted nobody")
		}
		failed, iterations, c.Seed = failed+r.Failed, iterations+r.MeanIterations/4, c.Seed+sim.Seed(c.Trials)
	}
	t.Logf("%d of %d trials failed; %.2f iterations", failed, total, iterations)
}

// Quorums are tightest where one node is a large share.
func TestSmallNetworks(t *testing.T) {
	for _, protocol := range eligibility.Protocols() {
		count := trials(10, 300)
		if protocol == eligibility.PhaseKing {
			count = trials(1, 30)
		}
		for _, name := range inModel(protocol) {
			t.Run(fmt.Sprint(protocol, "/", name), func(t *testing.T) {
				for nodes := 1; nodes <= 7; nodes++ {
					wantSound(t, play(t, name, sim.Config{Protocol: protocol, Nodes: nodes, Inputs: consensus.RandomInputs, Trials: count}))
				}
			})
		}
	}
}
