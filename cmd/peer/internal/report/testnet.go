package report

import (
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/testnet"
)

// Testnet is the page of one run on real hosts.
type Testnet struct {
	Result *testnet.Result
	// Failure is the error that came with the result, if any.
	Failure error
	// Bound is the committee's failure bound, in the words of the command's summary.
	Bound string
	// Command repeats the run.
	Command string
}

type testnetPage struct {
	heading
	Speakers         speakers
	Cost             cost
	Arrivals         arrivals
	Decisions, Bytes *plot
	DecisionsTitle   string
	Facts            []figure
	Steps            table
	StepsNote        string
	Repeat           string
}

// A run is a result, with what several of its charts need.
type run struct {
	*testnet.Result
	// leading is the block with the most seats at each height.
	leading map[consensus.Instance]consensus.Value
}

// HTML draws the page.
func (t Testnet) HTML() ([]byte, error) {
	r := run{Result: t.Result, leading: leadingBlocks(t.Result)}
	page := testnetPage{
		heading: r.heading(t.Failure), Speakers: r.speakers(), Arrivals: r.arrivals(), Decisions: r.decisions(), Bytes: r.bytes(),
		Cost: costOf(float64(r.Multicasts), float64(r.MulticastsIfEveryone)), Facts: r.facts(t.Bound), Repeat: t.Command,
	}
	if page.DecisionsTitle = "When each node decided"; r.onBlocks() {
		page.DecisionsTitle += " the last block"
	}
	page.Steps, page.StepsNote = r.stepTable()
	return render("testnet.html", page)
}

func (r run) onBlocks() bool { return r.Committee.Protocol == eligibility.Chain }

func (r run) faulty() int { return len(r.Nodes) - r.Honest }

// faults counts the faulty nodes in words. They are the last, and all of one kind.
func (r run) faults() string {
	if r.faulty() == 0 {
		return "none faulty"
	} else if r.Nodes[len(r.Nodes)-1].Fault == testnet.Equivocate {
		return words.Commas(r.faulty()) + " equivocating"
	}
	return words.Commas(r.faulty()) + " silent"
}

func (r run) heading(failure error) heading {
	c := r.Committee
	h := heading{Command: "testnet", Failed: !r.Agreement}
	nodes := words.Counted(r.Honest, "honest node")
	switch {
	case r.Agreement && r.onBlocks():
		h.Title = fmt.Sprintf("%s agreed on %s", nodes, words.Counted(r.Blocks, "block"))
	case r.Agreement:
		h.Title = fmt.Sprintf("%s agreed on %s", nodes, r.Value)
	case errors.Is(failure, testnet.ErrDisagreed):
		h.Title = "No agreement: honest nodes decided differently"
	default:
		h.Title = fmt.Sprintf("No agreement: %s of %s decided", words.Commas(r.Decided), nodes)
	}
	h.Summary = fmt.Sprintf("%s on %s, %s.", c.Protocol, words.Counted(len(r.Nodes), "libp2p host"), r.faults())
	if failure != nil {
		h.Alerts = append(h.Alerts, failure.Error())
	}
	if r.faulty() > int(c.Corrupt) {
		h.Alerts = append(h.Alerts, fmt.Sprintf("More nodes are faulty (%s) than the committee tolerates (%s), so the failure bound does not apply.",
			words.Commas(r.faulty()), words.Commas(c.Corrupt)))
	}
	if r.Late > 0 {
		h.Alerts = append(h.Alerts, fmt.Sprintf("%s came late. This protocol is unsafe when its steps are too short.", words.Counted(r.Late, "ticket")))
	}
	length := words.Counted(r.Iterations, "iteration")
	if r.onBlocks() {
		length = words.Counted(r.Blocks, "block")
	}
	h.Figures = []figure{
		committeeFigure(c),
		{"Multicasts", words.Commas(r.Multicasts), words.Commas(r.MulticastsIfEveryone) + " if everyone spoke"},
		{"A node received", size(r.BytesPerNode), words.Counted(r.TicketsPerNode, "ticket") + ", on average"},
		{"Time", duration(r.Elapsed), length + ", " + words.Counted(len(r.Steps), "step")},
	}
	return h
}

func committeeFigure(c eligibility.Committee) figure {
	f := figure{"Committee", "everyone", "a quorum is " + words.Commas(c.Quorum)}
	if c.Sampled() {
		f.Value = words.Commas(c.Size) + " of " + words.Commas(c.Nodes)
		f.Remark = "expected; " + f.Remark
	}
	return f
}

func (r run) facts(bound string) []figure {
	clock := "paced: a step lasts as long as the machine needs"
	if r.Step > 0 {
		clock = "wall clock, with steps of " + duration(r.Step)
	}
	facts := []figure{
		{Name: "Failure bound", Value: fmt.Sprintf("%s, with up to %s corrupt", bound, words.Commas(r.Committee.Corrupt))},
		{Name: "Clock", Value: clock},
		{Name: "Dropped", Value: words.Counted(r.Dropped, "message")},
	}
	if r.onBlocks() && r.Agreement {
		facts = append(facts, figure{Name: "Last block", Value: r.Value.String()})
	}
	return facts
}
