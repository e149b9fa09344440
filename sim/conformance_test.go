package sim_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/conformance"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/sim/adversary"
)

// witnessed plays the trials, and returns their traces. A trial that fails is there twice.
func witnessed(t *testing.T, name adversary.Name, c sim.Config) (*sim.Result, string) {
	var mu sync.Mutex
	var traces []*conformance.Trace
	result := play(t, name, sim.Witnessed(c, func(setup *consensus.Setup) sim.Witness {
		mu.Lock()
		defer mu.Unlock()
		traces = append(traces, conformance.New(setup))
		return traces[len(traces)-1]
	}))
	var text strings.Builder
	for _, trace := range traces {
		text.WriteString(trace.String())
	}
	return result, text.String()
}

func checkFile(t *testing.T, traces string) (conformance.Summary, error) {
	path := filepath.Join(t.TempDir(), "trials.trace")
	must.Do(os.WriteFile(path, []byte(traces), 0o600))
	return conformance.CheckFile(path)
}

func TestTrialsConform(t *testing.T) {
	conformance.Require(t)
	tenth := must.Get(eligibility.ParseShare("0.1"))
	var all conformance.Summary
	events := map[string]int{}
	for _, protocol := range []eligibility.Protocol{eligibility.PartialSync, eligibility.Chain} {
		for _, name := range adversary.Names() {
			for i, c := range []sim.Config{
				{Nodes: 4, Inputs: consensus.RandomInputs},
				{Nodes: 22, Inputs: consensus.SplitInputs},
				{Nodes: 120, Corrupt: tenth, Security: 20, Inputs: consensus.RandomInputs},
			} {
				c.Protocol, c.Trials, c.Seed = protocol, trials(3, 20), sim.Seed(1000*i)
				result, traces := witnessed(t, name, c)
				summary, err := conformance.Check(traces)
				if err != nil || summary.Accepted < c.Trials || summary.Unlucky > 0 || result.Sampled() != (c.Corrupt == tenth) {
					t.Errorf("%s against %s, with %+v: %+v: %v", protocol, name, result.Committee, summary, err)
				}
				all.Add(summary)
				for _, word := range []string{"enter", "attempt commit", "restart", "decide", "corrupt"} {
					events[fmt.Sprint(protocol, " ", word)] += strings.Count(traces, " "+word)
				}
			}
		}
	}
	t.Logf("%+v: %v", all, events)
	for event, count := range events {
		if count == 0 {
			t.Errorf("no trace has a %s", event)
		}
	}
}

func TestALostRecordDoesNotConform(t *testing.T) {
	conformance.Require(t)
	for _, kind := range []consensus.Kind{consensus.Vote, consensus.Commit} {
		_, traces := witnessed(t, adversary.Restart, sim.Forgetting(kind, sim.Config{Protocol: eligibility.PartialSync, Nodes: 22, Trials: 20}))
		if _, err := checkFile(t, traces); !errors.Is(err, conformance.ErrRejected) || !strings.Contains(err.Error(), "restart") {
			t.Errorf("with each %s lost: %v", kind, err)
		}
	}
}

// A committee that is too small keeps to every rule, and forks by an unlucky draw.
func TestEachForkOfAConformingRunIsUnlucky(t *testing.T) {
	conformance.Require(t)
	forks := 0
	for seed := range sim.Seed(12) {
		c := sim.Config{Protocol: eligibility.Chain, Nodes: 200, Corrupt: fifth, Committee: 30, Quorum: 21, Seed: seed}
		result, traces := witnessed(t, adversary.Grind, c)
		summary, err := conformance.Check(traces)
		if forks += result.ConsistencyViolations; err != nil || result.ConsistencyViolations > 0 && summary.Unlucky == 0 {
			t.Errorf("seed %d, with %d forks: %+v: %v", seed, result.ConsistencyViolations, summary, err)
		}
	}
	if forks == 0 {
		t.Error("no trial forked")
	}
}

// Here the adversary can afford to corrupt a whole quorum once it has spoken.
func TestToCorruptTheWinnersIsNoLuckAndConforms(t *testing.T) {
	conformance.Require(t)
	for _, protocol := range []eligibility.Protocol{eligibility.PartialSync, eligibility.Chain} {
		c := sim.Config{Protocol: protocol, Nodes: 600, Corrupt: fifth, Committee: 100, Quorum: 74, WeakQuorum: 40}
		result, traces := witnessed(t, adversary.Flip, c)
		if summary, err := conformance.Check(traces); err != nil || summary.Unlucky > 0 || result.MeanCorruptions < float64(c.Quorum) {
			t.Errorf("%s, with %v corruptions: %+v: %v", protocol, result.MeanCorruptions, summary, err)
		}
	}
}
