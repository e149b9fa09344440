package main

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/testnet"
)

// shownSteps keeps the summary on one screen.
const shownSteps = 12

// A testnetRun is a request and its result, to be put into words or JSON.
type testnetRun struct {
	asked testnet.Config
	*testnet.Result
}

type testnetObject struct {
	Protocol             eligibility.Protocol `json:"protocol"`
	Seed                 uint64               `json:"seed"`
	Nodes                keys.Stake           `json:"nodes"`
	Corrupt              keys.Stake           `json:"corrupt_nodes"`
	Committee            eligibility.Seats    `json:"committee"`
	Quorum               eligibility.Seats    `json:"quorum"`
	FailureLog2          float64              `json:"failure_log2"`
	Honest               int                  `json:"honest"`
	Decided              int                  `json:"decided"`
	Agreement            bool                 `json:"agreement"`
	Value                jsonValue            `json:"value"`
	Iterations           consensus.Iteration  `json:"iterations"`
	Blocks               *int                 `json:"blocks,omitempty"`
	Multicasts           int                  `json:"multicasts"`
	MulticastsIfEveryone int                  `json:"multicasts_if_everyone"`
	TicketsPerNode       float64              `json:"tickets_per_node"`
	BytesPerNode         float64              `json:"bytes_per_node"`
	Dropped              uint64               `json:"dropped"`
	Late                 int                  `json:"late"`
	Seconds              float64              `json:"seconds"`
}

// A jsonValue is a bit as a number, a hash as a string, or null.
type jsonValue consensus.Value

func (v jsonValue) MarshalJSON() ([]byte, error) {
	value := consensus.Value(v)
	if _, ok := value.Bit(); ok {
		return []byte(value.String()), nil
	} else if value.IsZero() {
		return []byte("null"), nil
	}
	return fmt.Appendf(nil, "%q", value), nil
}

func (r testnetRun) object() testnetObject {
	c := r.Committee
	o := testnetObject{
		Protocol: c.Protocol, Seed: r.asked.Seed, Nodes: c.Nodes, Corrupt: c.Corrupt, Committee: c.Size, Quorum: c.Quorum,
		FailureLog2: max(c.FailureLog2(), lowestFailureLog2),
		Honest:      r.Honest, Decided: r.Decided, Agreement: r.Agreement, Value: jsonValue(r.Value), Iterations: r.Iterations,
		Multicasts: r.Multicasts, MulticastsIfEveryone: r.MulticastsIfEveryone,
		TicketsPerNode: r.TicketsPerNode, BytesPerNode: r.BytesPerNode, Dropped: r.Dropped, Late: r.Late, Seconds: r.Elapsed.Seconds(),
	}
	if c.Protocol == eligibility.Chain {
		o.Blocks = &r.Blocks
	}
	return o
}

func (r testnetRun) summary() string {
	var b strings.Builder
	c := r.Committee
	fmt.Fprintf(&b, "%s\n\n", r.outcome())
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "  network\t%s on %s, seed %d\n", c.Protocol, words.Counted(len(r.Nodes), "host"), r.asked.Seed)
	if c.Sampled() {
		fmt.Fprintf(w, "  committee\tabout %d of %d speak at each step; a quorum is %d\n", c.Size, c.Nodes, c.Quorum)
	} else {
		fmt.Fprintf(w, "  committee\teveryone speaks; a quorum is %d\n", c.Quorum)
	}
	fmt.Fprintf(w, "  failure bound\t%s, with up to %d corrupt\n", r.bound(), c.Corrupt)
	if r.asked.Faulty > int(c.Corrupt) {
		fmt.Fprintf(w, "  faulty\t%d %s, which is more than that bound covers\n", r.asked.Faulty, r.asked.Fault)
	} else if r.asked.Faulty > 0 {
		fmt.Fprintf(w, "  faulty\t%d %s\n", r.asked.Faulty, r.asked.Fault)
	}
	fmt.Fprintf(w, "  multicasts\t%s, against %s with everyone speaking\n", words.Commas(r.Multicasts), words.Commas(r.MulticastsIfEveryone))
	fmt.Fprintf(w, "  a node received\t%.0f tickets in %.1f kB; %d messages were dropped\n", r.TicketsPerNode, r.BytesPerNode/1000, r.Dropped)
	if r.Late > 0 {
		fmt.Fprintf(w, "  late\t%d tickets arrived after their round\n", r.Late)
	}
	fmt.Fprintln(w)
	r.steps(w)
	_ = w.Flush() // a Builder takes everything
	return b.String()
}

func (r testnetRun) outcome() string {
	took := fmt.Sprintf("%.2f s", r.Elapsed.Seconds())
	switch {
	case r.Agreement && r.Committee.Protocol == eligibility.Chain:
		return fmt.Sprintf("Agreed on %s in %s: %d of %d honest nodes end at\n%s.", words.Counted(r.Blocks, "block"), took, r.Decided, r.Honest, r.Value)
	case r.Agreement:
		return fmt.Sprintf("Agreed on %s: %d of %d honest nodes decided, in %s and %s.", r.Value, r.Decided, r.Honest, words.Counted(r.Iterations, "iteration"), took)
	}
	return fmt.Sprintf("No agreement: %d of %d honest nodes decided, in %s and %s.", r.Decided, r.Honest, words.Counted(r.Iterations, "iteration"), took)
}

func (r testnetRun) bound() string {
	if log2 := r.Committee.FailureLog2(); !math.IsInf(log2, -1) {
		return powerOfTwo(log2)
	}
	return "no draw can make it fail"
}

// steps writes who spoke at the first and the last steps.
func (r testnetRun) steps(w *tabwriter.Writer) {
	onBlocks := r.Committee.Protocol == eligibility.Chain
	if onBlocks {
		fmt.Fprint(w, "  height\t")
	} else {
		fmt.Fprint(w, "  ")
	}
	fmt.Fprintln(w, "iteration\tstep\tspoke\tneeded\tfor")
	for i, step := range r.Steps {
		if skipped := len(r.Steps) - shownSteps; i >= shownSteps/2 && i < shownSteps/2+skipped {
			if i == shownSteps/2 {
				fmt.Fprintf(w, "  ...\t\t\t\t%s%d more steps\n", strings.Repeat("\t", bit(onBlocks)), skipped)
			}
			continue
		}
		if fmt.Fprint(w, "  "); onBlocks {
			fmt.Fprintf(w, "%d\t", step.Instance)
		}
		speakers, values := tallyStep(step)
		fmt.Fprintf(w, "%s\t%s\t%d\t%s\t%s\n", orDash(uint64(step.Iteration), 0), step.Kind, speakers, orDash(uint64(step.Needed), 1), values)
	}
}

// tallyStep counts a step's speakers, and lists their seats by value.
func tallyStep(step testnet.Step) (speakers int, values string) {
	senders, seats := map[keys.Index]bool{}, map[string]eligibility.Seats{}
	for _, t := range step.Speakers {
		if senders[t.Sender] = true; !t.Value.IsZero() {
			seats[fmt.Sprintf("%.6s", t.Value.String())] += t.Seats
		}
	}
	var parts []string
	for _, value := range slices.Sorted(maps.Keys(seats)) {
		parts = append(parts, fmt.Sprintf("%s (%d)", value, seats[value]))
	}
	if len(parts) > 3 {
		return len(senders), words.Counted(len(parts), "block")
	}
	return len(senders), strings.Join(parts, ", ")
}

// orDash writes n, or a dash if it is at most the given floor.
func orDash(n, floor uint64) string {
	if n <= floor {
		return "-"
	}
	return words.Commas(n)
}

func bit(set bool) int {
	if set {
		return 1
	}
	return 0
}
