// Package conformance records what the real machines of psync and chain do, as traces, and
// has the checker in proof/ say whether those are runs of the proved model. It judges
// nothing itself. docs/design/proof.md has the format.
package conformance

import (
	"bytes"
	"fmt"
	"sync"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// A Node is a validator's place in the roster. Any larger number is an observer's.
type Node = keys.Index

// A Trace is that of one instance. It is safe for concurrent use.
type Trace struct {
	setup *consensus.Setup

	mu   sync.Mutex // guards the rest
	text bytes.Buffer
	// blocks are numbered from 2, after the bits.
	blocks map[consensus.Value]int
	wins   map[win]bool
	nodes  map[Node]*history
}

type win struct {
	claim  consensus.Claim
	sender keys.Index
}

// A history keeps a node's lines from being written twice.
type history struct {
	// received is since its last restart.
	received  map[consensus.Claim]bool
	journaled map[entry]bool
}

// An entry names a journal's record.
type entry struct {
	attempt consensus.Claim
	entered consensus.Iteration
}

// New begins a trace.
func New(setup *consensus.Setup) *Trace {
	t := &Trace{setup: setup, blocks: map[consensus.Value]int{}, wins: map[win]bool{}, nodes: map[Node]*history{}}
	c, committee := setup.Committee, "everyone"
	if c.Sampled() {
		committee = "sampled"
	}
	t.line("instance", c.Protocol, committee, c.Quorum, c.WeakQuorum)
	for i := range Node(setup.Roster.Len()) {
		t.line("validator", i, setup.Roster.Stake(i))
	}
	return t
}

// Given tells of a node's input.
func (t *Trace) Given(node Node, input consensus.Value) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.line("given", node, t.value(input))
}

// Corrupted tells that the adversary has the node's key from now on.
func (t *Trace) Corrupted(node Node) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.line(node, "corrupt")
}

// Stepped records what the node holds that could bear on an action, and the action if it is
// a decision. An attempt counts only once it is journaled.
func (t *Trace) Stepped(node Node, action consensus.Action, held *consensus.Tally) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch a := action.(type) {
	case consensus.Enter:
		t.receive(node, a.On, held)
	case consensus.Attempt:
		t.receive(node, a.Attached, held)
		if c := a.Claim; c.Kind == consensus.Vote {
			if t.receive(node, held.Highest(c.Value), held); held.Valid(c.Value) {
				t.line(node, "check", t.value(c.Value))
			}
		}
	case consensus.Decide:
		t.receive(node, a.Proof, held)
		t.line(node, "decide", t.value(a.Value))
	}
}

// Journaled tells of records that are on the node's disk.
func (t *Trace) Journaled(node Node, records ...consensus.Record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, r := range records {
		t.write(node, r)
	}
}

// Restored tells of a machine that was rebuilt from these records. A crash may have left
// some on the disk that were never acknowledged.
func (t *Trace) Restored(node Node, machine consensus.Machine, records []consensus.Record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(records) == 0 && t.nodes[node] == nil {
		return // it is the node's first start
	}
	for _, r := range records {
		if !t.of(node).journaled[entryOf(r)] {
			t.write(node, r)
		}
	}
	m, _ := consensus.MemoryOf(machine)
	if m.Lock.IsZero() {
		t.line(node, "restart", m.Iteration, m.Voted, m.Committed)
	} else {
		t.line(node, "restart", m.Iteration, m.Voted, m.Committed, m.Lock.Iteration, t.value(m.Lock.Value))
	}
	clear(t.of(node).received)
}

// String is the whole trace so far.
func (t *Trace) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String() + "end\n"
}

func (t *Trace) of(node Node) *history {
	if t.nodes[node] == nil {
		t.nodes[node] = &history{received: map[consensus.Claim]bool{}, journaled: map[entry]bool{}}
	}
	return t.nodes[node]
}

func entryOf(r consensus.Record) entry {
	if r.Attempt.IsZero() {
		return entry{entered: r.Certificate.Claim.Iteration}
	}
	return entry{attempt: r.Attempt}
}

func (t *Trace) write(node Node, r consensus.Record) {
	e := entryOf(r)
	if t.of(node).journaled[e] = true; e.attempt.IsZero() {
		t.line(node, "enter", e.entered)
	} else {
		t.line(node, "attempt", t.claim(e.attempt))
	}
}

// receive gives the node's tickets for c, even if they are too few.
func (t *Trace) receive(node Node, c consensus.Claim, held *consensus.Tally) {
	if c.IsZero() || t.of(node).received[c] {
		return
	}
	t.of(node).received[c] = true
	words := []any{node, "receive", t.claim(c)}
	for _, v := range held.Tickets(c) {
		if words = append(words, v.Sender()); !t.wins[win{c, v.Sender()}] && (c.Kind == consensus.Propose || t.setup.Committee.Sampled()) {
			t.wins[win{c, v.Sender()}] = true
			t.line("win", t.claim(c), v.Sender(), v.Seats())
		}
	}
	t.line(words...)
}

func (t *Trace) claim(c consensus.Claim) string {
	switch c.Kind {
	case consensus.Status:
		return fmt.Sprint(c.Kind, " ", c.Iteration)
	case consensus.Terminate:
		return fmt.Sprint(c.Kind, " ", t.value(c.Value))
	}
	return fmt.Sprint(c.Kind, " ", c.Iteration, " ", t.value(c.Value))
}

func (t *Trace) value(v consensus.Value) int {
	if bit, ok := v.Bit(); ok {
		return int(bit)
	}
	if t.blocks[v] == 0 {
		t.blocks[v] = 2 + len(t.blocks)
	}
	return t.blocks[v]
}

func (t *Trace) line(words ...any) { fmt.Fprintln(&t.text, words...) }
