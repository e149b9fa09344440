package consensus

import (
	"fmt"
	"time"
)

// phaseKing is the paper's first protocol (sec:syn_roadmap). Once an iteration has
// one honest proposer with a lucky coin, all honest nodes vote alike, and the bit
// sticks to the end.
type phaseKing struct {
	setup *Setup
	coin  func(Iteration) Bit

	bit    Value
	sticky bool

	iteration Iteration
	next      Kind // the round to come
	restarted bool
	done      bool
}

func (m *phaseKing) Begin(input Value) { m.bit = firstBit(m.bit, input) }

func (m *phaseKing) Step(now time.Duration, held *Tally) []Action {
	if due, ok := m.Deadline(); !ok || now < due {
		return nil
	}
	if reason := m.doubt(now); reason != "" {
		m.done = true
		return []Action{Fail{reason + ", and phase-king leaves no proof from which to learn the outcome"}}
	}
	if m.next == Propose {
		m.settle(held)
		return m.propose()
	}
	return m.vote(held)
}

func (m *phaseKing) doubt(now time.Duration) string {
	switch {
	case m.restarted:
		return "the node restarted during the instance"
	case m.bit.IsZero():
		return "the node had no input when the instance started"
	case m.setup.missed(m.next, m.iteration, now):
		return fmt.Sprintf("the node missed the %s round of iteration %d", m.next, m.iteration)
	}
	return ""
}

// settle reads the votes of the iteration before: a quorum sets the bit and makes
// it sticky, and no quorum unsticks it.
func (m *phaseKing) settle(held *Tally) {
	if m.iteration == 1 {
		return
	}
	m.sticky = false
	for b := range Bit(2) {
		if held.Certified(Claim{Vote, m.iteration - 1, BitValue(b)}) {
			m.bit, m.sticky = BitValue(b), true
		}
	}
}

func (m *phaseKing) propose() []Action {
	m.next = Vote
	return attempt(Propose, m.iteration, BitValue(m.coin(m.iteration)), Claim{})
}

// vote also ends the instance: the output is the last vote attempted.
func (m *phaseKing) vote(held *Tally) []Action {
	value := m.bit
	if proposals := held.Proposals(m.iteration); !m.sticky && len(proposals) > 0 {
		value = proposals[0].claim.Value
	}
	actions := attempt(Vote, m.iteration, value, Claim{})
	if m.iteration == Iteration(m.setup.Committee.Iterations) {
		m.done = true
		return append(actions, Decide{Value: value, Iteration: m.iteration})
	}
	m.iteration, m.next = m.iteration+1, Propose
	return actions
}

func (m *phaseKing) Deadline() (time.Duration, bool) {
	start, _, _ := m.setup.Round(m.next, m.iteration)
	return start, !m.done
}

func (m *phaseKing) Iteration() Iteration { return m.iteration }

func (m *phaseKing) Clone() Machine {
	c := *m
	return &c
}

func (m *phaseKing) recall(Record) { m.restarted = true }
