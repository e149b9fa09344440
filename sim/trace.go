package sim

import (
	"fmt"
	"strings"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

// maxEvents is the length of a trace, beside the decisions, which are always kept.
const maxEvents = 5000

// A Trace tells what happened in one trial.
type Trace struct {
	Trial  Trial   `json:"trial"`
	Events []Event `json:"events"`
	// Omitted counts the events left out once there were 5,000.
	Omitted int `json:"omitted"`
}

// An EventKind says what happened.
type EventKind string

// What honest nodes do.
const (
	EventMulticast EventKind = "multicast"
	EventRelay     EventKind = "relay"
	EventEnter     EventKind = "enter"
	EventDecide    EventKind = "decide"
	EventAbstain   EventKind = "abstain"
	EventFail      EventKind = "fail"
	EventRestore   EventKind = "restore"
)

// What the adversary does.
const (
	EventCorrupt EventKind = "corrupt"
	EventSend    EventKind = "send"
	EventDelay   EventKind = "delay"
	EventErase   EventKind = "erase"
	EventForge   EventKind = "forge"
	EventCrash   EventKind = "crash"
)

// An Event is one line of a trace.
type Event struct {
	// At is the virtual time, in which [Delta] is a second.
	At   time.Duration `json:"at_ns"`
	Kind EventKind     `json:"kind"`
	// Adversary tells the adversary's moves from those of honest nodes.
	Adversary bool `json:"adversary"`
	// Iteration is the highest that an honest node had reached.
	Iteration consensus.Iteration `json:"iteration"`
	// Nodes is how many nodes, or tickets, the event is about.
	Nodes int `json:"nodes"`
	// Text says it all in words.
	Text string `json:"text"`
}

// String gives each event a line, beside the time in steps.
func (t *Trace) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "seed %d: %s\n%6s\n", t.Trial.Seed, t.Trial.Verdict(), "step")
	for i, e := range t.Events {
		var at string
		if i == 0 || e.At != t.Events[i-1].At {
			at = fmt.Sprint(inSteps(e.At))
		}
		who := "honest"
		if e.Adversary {
			who = "adversary"
		}
		fmt.Fprintf(&b, "%6s  %-9s  %s\n", at, who, e.Text)
	}
	if t.Omitted > 0 {
		fmt.Fprintf(&b, "%d more events are left out\n", t.Omitted)
	}
	return b.String()
}

// note adds an event about n nodes or tickets. Within one turn of either side,
// events that differ only in n are added up, since cohorts and views are no concern
// of the reader's. The text is made only for a trial that is traced.
func (w *World) note(kind EventKind, n int, text func(n int) string) {
	t := w.trace
	if t == nil {
		return
	}
	if last := len(t.Events) - 1; last < 0 || t.Events[last].At != w.now || t.Events[last].Adversary != w.acting {
		w.lines = map[string]int{}
	}
	i, ok := w.lines[text(0)]
	switch {
	case ok && kind != EventSend && kind != EventCrash && kind != EventForge: // Each of those stands alone.
		e := &t.Events[i]
		e.Nodes += n
		e.Text = text(e.Nodes)
	case len(t.Events) >= maxEvents && kind != EventDecide && kind != EventFail:
		t.Omitted++
	default:
		w.lines[text(0)] = len(t.Events)
		t.Events = append(t.Events, Event{At: w.now, Kind: kind, Adversary: w.acting, Iteration: w.iteration, Nodes: n, Text: text(n)})
	}
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

func inSteps(at time.Duration) float64 { return float64(at) / float64(Delta) }
