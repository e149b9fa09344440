package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/testnet"
)

const maxStepRows = 1500

// A stepName is the caption of a step's picture: "Vote", and "iteration 2".
type stepName struct{ Kind, When string }

func (n stepName) String() string { return strings.TrimSuffix(n.Kind+", "+n.When, ", ") }

func (r run) name(step testnet.Step) stepName {
	var when []string
	if r.onBlocks() {
		when = append(when, "height "+words.Commas(step.Instance))
	}
	// A chain's first iteration is the usual one, and a caption has little room.
	if step.Iteration > 1 || step.Iteration == 1 && !r.onBlocks() {
		when = append(when, "iteration "+words.Commas(step.Iteration))
	}
	kind := step.Kind.String()
	return stepName{strings.ToUpper(kind[:1]) + kind[1:], strings.Join(when, ", ")}
}

// voices counts a step's speakers. One that sent two tickets counts once.
func (r run) voices(step testnet.Step) (honest, faulty int) {
	seen := map[keys.Index]bool{}
	for _, t := range step.Speakers {
		switch {
		case seen[t.Sender]:
		case r.Nodes[t.Sender].Fault == "":
			honest++
		default:
			faulty++
		}
		seen[t.Sender] = true
	}
	return honest, faulty
}

// leadingBlocks picks, of each height's blocks, the one that got furthest.
func leadingBlocks(r *testnet.Result) map[consensus.Instance]consensus.Value {
	type reach struct {
		kind  consensus.Kind
		seats eligibility.Seats
	}
	leading, furthest := map[consensus.Instance]consensus.Value{}, map[consensus.Instance]reach{}
	for _, step := range r.Steps {
		// A faulty node commits to blocks that got nowhere.
		values, seats := bySeats(slices.DeleteFunc(slices.Clone(step.Speakers), func(t testnet.Ticket) bool { return r.Nodes[t.Sender].Fault != "" }))
		if len(values) == 0 {
			continue
		}
		now, best := reach{step.Kind, seats[values[0]]}, furthest[step.Instance]
		if cmp.Or(cmp.Compare(now.kind, best.kind), cmp.Compare(now.seats, best.seats)) >= 0 {
			leading[step.Instance], furthest[step.Instance] = values[0], now
		}
	}
	return leading
}

// bySeats lists the values that the tickets name, that with the most seats first.
func bySeats(tickets []testnet.Ticket) ([]consensus.Value, map[consensus.Value]eligibility.Seats) {
	seats := map[consensus.Value]eligibility.Seats{}
	for _, t := range tickets {
		if !t.Value.IsZero() {
			seats[t.Value] += t.Seats
		}
	}
	return slices.SortedFunc(maps.Keys(seats), func(a, b consensus.Value) int {
		return cmp.Or(cmp.Compare(seats[b], seats[a]), strings.Compare(a.String(), b.String()))
	}), seats
}

// symbolOf is the same for a value in every chart.
func (r run) symbolOf(step testnet.Step, v consensus.Value) symbol {
	bit, isBit := v.Bit()
	switch {
	case v.IsZero():
		return diamond
	case isBit && bit == 0, !isBit && v == r.leading[step.Instance]:
		return dot
	}
	return square
}

func (r run) valueKeys(verb string) []key {
	if r.onBlocks() {
		return []key{{dot, verb + " for the leading block"}, {square, verb + " for another block"}, {diamond, verb + ", naming no block"}}
	}
	return []key{{dot, verb + " for 0"}, {square, verb + " for 1"}, {diamond, verb + ", naming no bit"}}
}

func (r run) stepTable() (table, string) {
	t := table{Heads: []string{"Step", "Honest speakers", "Faulty speakers", "Seats needed", "Seats sent"}}
	first, last, omitted := ends(r.Steps, maxStepRows)
	for _, step := range slices.Concat(first, last) {
		honest, faulty := r.voices(step)
		needed := "–"
		if step.Needed > 1 {
			needed = words.Commas(step.Needed)
		}
		t.Rows = append(t.Rows, []string{r.name(step).String(), words.Commas(honest), words.Commas(faulty), needed, seatsSent(step)})
	}
	if omitted > 0 {
		return t, fmt.Sprintf("The first %s and the last %s of %s steps", words.Commas(len(first)), words.Commas(len(last)), words.Commas(len(r.Steps)))
	}
	return t, "Each step as a table"
}

func seatsSent(step testnet.Step) string {
	const listed = 2
	values, seats := bySeats(step.Speakers)
	if len(values) == 0 {
		return "–"
	}
	var parts []string
	for _, v := range values[:min(len(values), listed)] {
		parts = append(parts, fmt.Sprintf("%s for %.6s", words.Commas(seats[v]), v.String()))
	}
	if len(values) > listed {
		parts = append(parts, words.Counted(len(values)-listed, "more block"))
	}
	return strings.Join(parts, ", ")
}
