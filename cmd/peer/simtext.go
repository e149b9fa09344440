package main

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/eligibility"
)

// setting names what is the same at every size.
func (r *simRequest) setting() string {
	c := r.config
	name, inputs := string(c.Protocol), ", inputs "+string(c.Inputs)
	if c.Broadcast {
		name = fmt.Sprintf("broadcast from node %d", c.Sender)
	} else if c.Protocol == eligibility.Chain {
		inputs = ""
	}
	return fmt.Sprintf("%s, adversary %s, eligibility %s%s", name, r.adversary, c.Eligibility, inputs)
}

// explain puts the runs into words: one in full, or several as a table.
func (r *simRequest) explain(runs []simRun) string {
	var b strings.Builder
	fmt.Fprintln(&b, r.setting())
	if len(runs) == 1 {
		runs[0].describe(&b)
	} else {
		tabulateSim(&b, runs)
	}
	for _, run := range runs {
		switch {
		case r.config.Trace:
			fmt.Fprintf(&b, "\n%s nodes, %s", words.Commas(run.Nodes), run.Trace)
		case run.Replay != "":
			fmt.Fprintf(&b, "\nFirst failure, %s. To replay it with a trace:\n  %s\n", run.Trace.Trial.Verdict(), run.Replay)
		}
	}
	return b.String()
}

func (run simRun) describe(b *strings.Builder) {
	speakers := "everyone speaks"
	if run.Sampled() {
		speakers = "committee " + words.Commas(run.Size)
	}
	fmt.Fprintf(b, "%s nodes, up to %s corrupt; %s, quorum %s\n\n", words.Commas(run.Nodes), words.Commas(run.Budget), speakers, words.Commas(run.Quorum))
	row := func(name, value, remark string) {
		fmt.Fprintln(b, strings.TrimRight(fmt.Sprintf("  %-22s  %9s  %s", name, value, remark), " "))
	}
	row("trials", words.Commas(run.Trials), fmt.Sprintf("from seed %d", run.Seed))
	row("consistency violations", words.Commas(run.ConsistencyViolations), "")
	row("validity violations", words.Commas(run.ValidityViolations), "")
	row("undecided", words.Commas(run.Undecided), "")
	// sync is safe with two certificates in one iteration, so they are no news there.
	if run.FirstIterationConflicts > 0 && run.Protocol != eligibility.Sync {
		row("conflicting votes", words.Commas(run.FirstIterationConflicts), "trials had two certificates in iteration 1")
	}
	row("mean iterations", fmt.Sprintf("%.2f", run.MeanIterations), "")
	var beside string
	if run.Sampled() {
		beside = "against " + words.Commas(run.MeanMulticastsIfEveryone) + " with everyone speaking"
	}
	row("mean multicasts", words.Commas(run.MeanMulticasts), beside)
	row("mean corruptions", words.Commas(run.MeanCorruptions), "")
}

func tabulateSim(b *strings.Builder, runs []simRun) {
	fmt.Fprintf(b, "means of %s trials from seed %d\n\n", words.Commas(runs[0].Trials), runs[0].Seed)
	table := tabwriter.NewWriter(b, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "nodes\tcommittee\titerations\tmulticasts\tif everyone spoke\tcorruptions\tfailed\t")
	for _, run := range runs {
		fmt.Fprintf(table, "%s\t%s\t%.2f\t%s\t%s\t%s\t%s\t\n", words.Commas(run.Nodes), words.Commas(run.Size), run.MeanIterations,
			words.Commas(run.MeanMulticasts), words.Commas(run.MeanMulticastsIfEveryone), words.Commas(run.MeanCorruptions), words.Commas(run.Failed))
	}
	_ = table.Flush() // A strings.Builder never fails.
}
