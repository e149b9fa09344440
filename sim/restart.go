package sim

import (
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// faults are set by this package's tests alone, to show that it can tell right from wrong.
type faults struct {
	// unshared gives each node its own machine and tally.
	unshared bool
	// forget picks the journal records that a crash loses.
	forget func(consensus.Record) bool
}

var standIn = consensus.HashValue(consensus.Hash{})

func (w *World) journal(v *view, c *cohort, action consensus.Action) {
	record, ok := consensus.RecordOf(action, v.held)
	if !ok {
		return
	}
	// A peer journals the block that it built. A restored machine reads only that
	// it proposed, so one stand-in serves the cohort.
	if a := &record.Attempt; a.Kind == consensus.Propose && a.Value.IsZero() {
		a.Value = standIn
	} else {
		w.tell(c.members, func(to witness, node keys.Index) { to.Journaled(node, record) })
	}
	c.journal = append(c.journal, record)
}

// restore rebuilds a view's machines and its tally from the bytes of their journals.
// Cohorts that held different certificates are given their union, as if the
// adversary had sent it.
func (w *World) restore(v *view) {
	v.down, v.changed, v.early = false, true, nil
	v.held = consensus.NewTally(w.setup)
	for _, c := range v.cohorts {
		if c.done {
			continue
		}
		if forget := w.cfg.faults.forget; forget != nil {
			c.journal = slices.DeleteFunc(slices.Clone(c.journal), forget)
		}
		machine, held, err := w.replay(c)
		if err != nil {
			w.err = fmt.Errorf("restoring node %d: %w", c.members[0], err)
			return
		}
		c.machine = machine
		w.tell(c.members, func(to witness, node keys.Index) {
			to.Restored(node, machine, slices.DeleteFunc(slices.Clone(c.journal), func(r consensus.Record) bool { return r.Attempt.Value == standIn }))
		})
		c.machine.Begin(c.input)
		for _, claim := range held.Claims() {
			v.held.AddCertificate(held.Tickets(claim))
		}
		w.note(EventRestore, len(c.members), func(n int) string {
			return fmt.Sprintf("%s: restart from %s", counted(n, "node"), counted(len(c.journal), "journal record"))
		})
	}

	// The network owes a restarted node all that it has already delivered.
	back := Audience{has: make([]bool, w.cfg.Nodes)}
	for _, c := range v.cohorts {
		for _, node := range c.members {
			back.has[node] = true
		}
	}
	back.has[v.anchor] = true
	for _, m := range w.owed {
		if m.due <= w.now {
			w.agenda.add(event{at: w.now + Delta, message: m, to: back})
		}
	}
}

func (w *World) replay(c *cohort) (consensus.Machine, *consensus.Tally, error) {
	records := make([]consensus.Record, len(c.journal))
	for i, record := range c.journal {
		data, err := record.AppendBinary(nil)
		if err == nil {
			err = records[i].UnmarshalBinary(data)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	return consensus.Restore(w.verifier, w.node(c), records)
}
