package sim

import (
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
)

// A Trial is the outcome of one instance. Its verdicts are about the nodes that
// stayed honest to the end, as in the paper.
type Trial struct {
	Seed Seed `json:"seed"`
	// Inconsistent means that two of them decided differently.
	Inconsistent bool `json:"inconsistent"`
	// Invalid means that one decided against their common input, against an honest
	// sender's bit, or for a block that is not valid.
	Invalid bool `json:"invalid"`
	// Undecided means that one never decided.
	Undecided bool `json:"undecided"`
	// Conflict is the first iteration for which honest nodes held certificates of
	// Votes for two values, or 0. sync allows that; the other protocols do not.
	Conflict consensus.Iteration `json:"conflict"`

	// Iterations is the last in which a node decided, or that an undecided one reached.
	Iterations consensus.Iteration `json:"iterations"`
	// Multicasts counts honest nodes' won draws.
	Multicasts int `json:"multicasts"`
	// MulticastsIfEveryone is what they would have come to had every attempt but
	// the proposals won.
	MulticastsIfEveryone int `json:"multicasts_if_everyone"`
	// Corruptions is the budget that the adversary spent.
	Corruptions int `json:"corruptions"`
	// Erased counts multicasts removed after the fact, which the protocols' model forbids.
	Erased int `json:"erased"`
}

// Failed reports a violation or a stall.
func (t Trial) Failed() bool { return t.Inconsistent || t.Invalid || t.Undecided }

// Verdict says in a few words how the trial ended.
func (t Trial) Verdict() string {
	switch {
	case t.Inconsistent:
		return "consistency violated"
	case t.Invalid:
		return "validity violated"
	case t.Undecided:
		return "undecided"
	}
	return "agreed"
}

// A Result is the outcome of a run.
type Result struct {
	eligibility.Committee
	// Budget is how many nodes the adversary could corrupt.
	Budget int `json:"budget"`
	Trials int `json:"trials"`

	// Each of these counts trials, and one trial can be in several.
	ConsistencyViolations int `json:"consistency_violations"`
	ValidityViolations    int `json:"validity_violations"`
	Undecided             int `json:"undecided"`
	Failed                int `json:"failed"`
	// FirstIterationConflicts counts the trials whose Conflict is 1.
	FirstIterationConflicts int `json:"first_iteration_conflicts"`

	MeanIterations           float64 `json:"mean_iterations"`
	MeanMulticasts           float64 `json:"mean_multicasts"`
	MeanMulticastsIfEveryone float64 `json:"mean_multicasts_if_everyone"`
	MeanCorruptions          float64 `json:"mean_corruptions"`

	// FirstFailingSeed is nil if no trial failed.
	FirstFailingSeed *Seed `json:"first_failing_seed"`
	// Outcomes holds every trial, in the order of the seeds.
	Outcomes []Trial `json:"-"`
	// Trace is that of the first failing trial. With none, it is nil unless
	// Config.Trace asked for the first trial's.
	Trace *Trace `json:"trace,omitempty"`
}

func summarize(committee eligibility.Committee, budget int, trials []Trial) *Result {
	r := &Result{Committee: committee, Budget: budget, Trials: len(trials), Outcomes: trials}
	count := func(total *int, yes bool) {
		if yes {
			*total++
		}
	}
	mean := func(of func(Trial) int) float64 {
		var sum int64
		for _, t := range trials {
			sum += int64(of(t))
		}
		return float64(sum) / float64(len(trials))
	}
	for _, t := range trials {
		count(&r.ConsistencyViolations, t.Inconsistent)
		count(&r.ValidityViolations, t.Invalid)
		count(&r.Undecided, t.Undecided)
		count(&r.Failed, t.Failed())
		count(&r.FirstIterationConflicts, t.Conflict == 1)
		if t.Failed() && r.FirstFailingSeed == nil {
			r.FirstFailingSeed = &t.Seed
		}
	}
	r.MeanIterations = mean(func(t Trial) int { return int(t.Iterations) })
	r.MeanMulticasts = mean(func(t Trial) int { return t.Multicasts })
	r.MeanMulticastsIfEveryone = mean(func(t Trial) int { return t.MulticastsIfEveryone })
	r.MeanCorruptions = mean(func(t Trial) int { return t.Corruptions })
	return r
}
