package wholenode

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/seam/witness"
	"github.com/tombola-bft/tombola/internal/testkit/conformance"
	"github.com/tombola-bft/tombola/keys"
)

// The first release lacks the hooks that this file needs, and scripts/first-release-faults replaces it.

// A recording has a trace of each instance of a world, if there is a checker to read them.
type recording struct {
	mu     sync.Mutex
	traces map[consensus.Instance]*conformance.Trace
}

// witnessed returns the context in which an honest node starts.
func (w *world) witnessed(id nodeID) context.Context {
	if !conformance.Enabled() {
		return context.Background()
	}
	return witness.With(context.Background(), engine.InstanceHooks{
		Stepped: func(setup *consensus.Setup, actions []consensus.Action, held *consensus.Tally) {
			for _, action := range actions {
				w.traceOf(setup).Stepped(w.nodeIn(setup.Roster, id), action, held)
			}
		},
		Journaled: func(setup *consensus.Setup, records []consensus.Record) {
			w.traceOf(setup).Journaled(w.nodeIn(setup.Roster, id), records...)
		},
		Restored: func(setup *consensus.Setup, machine consensus.Machine, records []consensus.Record) {
			w.traceOf(setup).Restored(w.nodeIn(setup.Roster, id), machine, records)
		},
	})
}

func (w *world) nodeIn(roster *keys.Roster, id nodeID) conformance.Node {
	if w.plan.nodes[id].stake > 0 {
		if index, ok := roster.Find(w.members[id].key); ok {
			return index
		}
	}
	return conformance.Node(roster.Len() + int(id))
}

// traceOf takes every validator that is no honest node for corrupt from the start.
func (w *world) traceOf(setup *consensus.Setup) *conformance.Trace {
	r := &w.recording
	r.mu.Lock()
	defer r.mu.Unlock()
	if trace := r.traces[setup.Instance]; trace != nil {
		return trace
	}
	trace, honest := conformance.New(setup), map[conformance.Node]bool{}
	for id := range w.members {
		node := w.nodeIn(setup.Roster, id)
		if honest[node] = true; !setup.OnBlocks() {
			trace.Given(node, consensus.BitValue(w.plan.input(setup.Instance, int(id))))
		}
	}
	for node := range conformance.Node(setup.Roster.Len()) {
		if !honest[node] {
			trace.Corrupted(node)
		}
	}
	if r.traces == nil {
		r.traces = map[consensus.Instance]*conformance.Trace{}
	}
	r.traces[setup.Instance] = trace
	return trace
}

func (r *recording) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	var text strings.Builder
	for _, k := range slices.Sorted(maps.Keys(r.traces)) {
		text.WriteString(r.traces[k].String())
	}
	return text.String()
}

// A conformity sums up the checker's verdicts on many seeds.
type conformity struct {
	conformance.Summary
	seeds, restarts int
}

func (c *conformity) check(t *testing.T, s seed, traces string) {
	if !conformance.Enabled() {
		return
	}
	summary, err := conformance.Check(traces)
	if err != nil || summary.Unlucky > 0 {
		t.Errorf("seed %d does not conform: %+v: %v", s, summary, err)
	}
	c.Add(summary)
	c.seeds, c.restarts = c.seeds+1, c.restarts+strings.Count(traces, " restart ")
}

func (c *conformity) report(t *testing.T) {
	if c.seeds > 0 {
		t.Logf("the checker read %d seeds, with %d restarts: %+v", c.seeds, c.restarts, c.Summary)
	}
	if c.seeds >= 30 && c.restarts == 0 {
		t.Error("no trace has a restart")
	}
}
