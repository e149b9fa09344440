package report

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/sim"
)

// maxTraces is how many sizes get their trace drawn. The others get their replay command.
const maxTraces = 4

// Sim is the page of a simulation, at one size or at several.
type Sim struct {
	// Setting names the protocol, the adversary and the like.
	Setting string
	Runs    []SimRun
	// Command repeats the simulation.
	Command string
}

// A SimRun is the outcome at one size.
type SimRun struct {
	*sim.Result
	// Replay is the command that plays the first failing trial again, if one failed.
	Replay string
}

type simPage struct {
	heading
	// Growth is nil, and Cost is not, if there is only one size.
	Growth     *plot
	Cost       *cost
	Sizes      table
	Outcomes   outcomes
	Iterations *plot
	Traces     []trace
	Repeat     string
}

type trace struct {
	Title, Replay string
	Events        []event
	Omitted       string
	Open          bool
}

type event struct {
	Step, Text          string
	Adversary, Decision bool
}

// HTML draws the page.
func (s Sim) HTML() ([]byte, error) {
	if len(s.Runs) == 0 {
		return nil, errors.New("there is no run to report on")
	}
	runs := slices.SortedStableFunc(slices.Values(s.Runs), func(a, b SimRun) int { return int(a.Nodes) - int(b.Nodes) })
	page := simPage{
		heading: simHeading(s.Setting, runs), Sizes: sizeTable(runs), Outcomes: outcomesOf(runs),
		Iterations: iterations(runs), Repeat: s.Command,
	}
	if first := runs[0]; first.Nodes == runs[len(runs)-1].Nodes {
		page.Cost = new(costOf(first.MeanMulticasts, first.MeanMulticastsIfEveryone))
	} else {
		page.Growth = growth(runs)
	}
	for _, run := range runs {
		if run.Trace != nil {
			page.Traces = append(page.Traces, traceOf(run, len(page.Traces)))
		}
	}
	return render("sim.html", page)
}

func simHeading(setting string, runs []SimRun) heading {
	var trials, failed, inconsistent, invalid, undecided int
	for _, run := range runs {
		trials, failed, undecided = trials+run.Trials, failed+run.Failed, undecided+run.Undecided
		inconsistent, invalid = inconsistent+run.ConsistencyViolations, invalid+run.ValidityViolations
	}
	h := heading{Command: "sim", Failed: failed > 0, Title: fmt.Sprintf("%s of %s ended in agreement", words.Commas(trials), words.Counted(trials, "trial"))}
	if h.Failed {
		h.Title = fmt.Sprintf("%s of %s ended in a violation or a stall", words.Commas(failed), words.Counted(trials, "trial"))
	}
	smallest, largest := runs[0], runs[len(runs)-1]
	h.Summary = fmt.Sprintf("%s. %s, up to %s corrupt.", setting, words.Counted(largest.Nodes, "node"), words.Commas(largest.Budget))
	multicasts := figure{"Mean multicasts", words.Commas(largest.MeanMulticasts), words.Commas(largest.MeanMulticastsIfEveryone) + " if everyone spoke"}
	if smallest.Nodes != largest.Nodes {
		h.Summary = fmt.Sprintf("%s. %s, from %s to %s nodes.", setting, words.Counted(len(runs), "size"), words.Commas(smallest.Nodes), words.Commas(largest.Nodes))
		multicasts.Name = "Multicasts at " + words.Commas(largest.Nodes)
	}
	h.Figures = []figure{
		multicasts,
		{"Inconsistent", words.Commas(inconsistent), "trials with two decisions"},
		{"Invalid", words.Commas(invalid), "trials with a forbidden value"},
		{"Undecided", words.Commas(undecided), "trials that stalled"},
	}
	return h
}

func sizeTable(runs []SimRun) table {
	t := table{Heads: []string{"Nodes", "Multicasts", "If everyone spoke", "Committee", "Quorum", "Iterations", "Corruptions", "Failed trials"}}
	for _, run := range runs {
		t.Rows = append(t.Rows, []string{
			words.Commas(run.Nodes), words.Commas(run.MeanMulticasts), words.Commas(run.MeanMulticastsIfEveryone), words.Commas(run.Size),
			words.Commas(run.Quorum), fmt.Sprintf("%.2f", run.MeanIterations), words.Commas(run.MeanCorruptions), words.Commas(run.Failed),
		})
	}
	return t
}

// growth needs runs of at least two sizes, the smallest first.
func growth(runs []SimRun) *plot {
	var made, everyone []point
	least, most := runs[0].MeanMulticasts, 0.0
	for _, run := range runs {
		made = append(made, point{float64(run.Nodes), run.MeanMulticasts})
		everyone = append(everyone, point{float64(run.Nodes), run.MeanMulticastsIfEveryone})
		least, most = min(least, run.MeanMulticasts), max(most, run.MeanMulticastsIfEveryone, run.MeanMulticasts)
	}
	last := len(runs) - 1
	p := &plot{
		Description: fmt.Sprintf("With %s times the nodes, a trial's multicasts go from %s to %s. With everyone speaking they would go from %s to %s.",
			factor(made[last].x/made[0].x), words.Commas(made[0].y), words.Commas(made[last].y), words.Commas(everyone[0].y), words.Commas(everyone[last].y)),
		X: logAxis("Nodes", made[0].x, made[last].x), Y: logAxis("Mean multicasts", least, most),
		Legend: []key{{dot, "made by honest nodes"}, {square, "if everyone spoke"}},
	}
	p.line(square, false, everyone)
	p.line(dot, false, made)
	for i, run := range runs {
		at := " at " + words.Counted(run.Nodes, "node")
		p.mark(square, everyone[i], words.Commas(everyone[i].y)+at)
		p.mark(dot, made[i], words.Commas(made[i].y)+at)
	}
	p.label(made[last], words.Commas(made[last].y))
	// Two labels closer than a line of text would overprint.
	if p.Y.place(everyone[last].y)-p.Y.place(made[last].y) > 8 {
		p.label(everyone[last], words.Commas(everyone[last].y))
	}
	return p
}

func factor(ratio float64) string {
	if ratio < 100 {
		return decimal(ratio, 2)
	}
	return words.Commas(ratio)
}

// traceOf is given the number of traces that come before it.
func traceOf(run SimRun, before int) trace {
	trial := run.Trace.Trial
	t := trace{
		Title:  fmt.Sprintf("Trace of seed %d at %s: %s", trial.Seed, words.Counted(run.Nodes, "node"), trial.Verdict()),
		Replay: run.Replay, Open: before == 0,
	}
	if before >= maxTraces {
		return t
	}
	for i, e := range run.Trace.Events {
		row := event{Text: e.Text, Adversary: e.Adversary, Decision: e.Kind == sim.EventDecide}
		if i == 0 || e.At != run.Trace.Events[i-1].At {
			row.Step = decimal(in(e.At, sim.Delta), 3)
		}
		t.Events = append(t.Events, row)
	}
	if run.Trace.Omitted > 0 {
		t.Omitted = words.Counted(run.Trace.Omitted, "more event") + " not recorded."
	}
	return t
}
