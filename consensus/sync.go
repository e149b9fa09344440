package consensus

import (
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/keys"
)

// synchronous is sync (the paper's sec:sync12), and broadcast on top of it.
//
// It is safe only while every multicast arrives within its round: a node commits
// because it has heard no vote for the other bit, and takes that to mean that no
// honest node cast one.
type synchronous struct {
	setup *Setup
	self  keys.Index
	input Value

	iteration Iteration
	next      Kind     // the round to come
	noted     [2]Claim // each bit's highest certificate in the Status round

	restarted bool
	abstained bool
	done      bool
}

func (m *synchronous) Begin(input Value) { m.input = firstBit(m.input, input) }

func (m *synchronous) Step(now time.Duration, held *Tally) (actions []Action) {
	if m.done {
		return nil
	}
	if commits := held.Decision(); !commits.IsZero() {
		if m.done = true; !m.abstained && !m.restarted && !m.input.IsZero() {
			actions = terminate(commits)
		}
		return append(actions, decide(commits))
	}
	for m.iteration <= syncIterations && now >= m.due() {
		if reason := m.doubt(now); reason != "" {
			m.abstained = true
			actions = append(actions, Abstain{reason})
		}
		if !m.abstained {
			actions = append(actions, m.round(held)...)
		}
		m.advance()
	}
	if now >= m.due() {
		m.done = true
		return append(actions, Fail{fmt.Sprintf("no decision in %d iterations", syncIterations)})
	}
	return actions
}

// doubt says why the node can no longer trust that it has heard every message.
func (m *synchronous) doubt(now time.Duration) string {
	switch {
	case m.abstained:
		return ""
	case m.restarted:
		return "the node restarted during the instance"
	case m.input.IsZero():
		return "the node had no input when the instance started"
	case m.setup.missed(m.next, m.iteration, now):
		return fmt.Sprintf("the node was %s late for the %s round of iteration %d", now-m.due(), m.next, m.iteration)
	}
	return ""
}

func (m *synchronous) round(held *Tally) []Action {
	switch m.next {
	case Send:
		return m.send()
	case Status:
		return m.status(held)
	case Propose:
		return m.propose(held)
	case Vote:
		return m.vote(held)
	default:
		return m.commit(held)
	}
}

func (m *synchronous) advance() {
	switch m.next {
	case Send, Propose:
		m.next = Vote
	case Status:
		m.next = Propose
	case Vote:
		m.next = Commit
	default:
		m.iteration, m.next = m.iteration+1, Status
	}
}

// send is the extra round of broadcast (sec:model).
func (m *synchronous) send() []Action {
	if m.self != m.setup.Sender {
		return nil
	}
	return attempt(Send, 0, m.input, Claim{})
}

// received is the sender's bit, or 0 if none or both came.
func received(held *Tally) Value {
	if one := BitValue(1); held.Certified(Claim{Send, 0, one}) && !held.Certified(Claim{Send, 0, BitValue(0)}) {
		return one
	}
	return BitValue(0)
}

// status is rule 1.
func (m *synchronous) status(held *Tally) []Action {
	m.noted = [2]Claim{held.Highest(BitValue(0)), held.Highest(BitValue(1))}
	value, cert := m.favourite(held)
	return attempt(Status, m.iteration, value, cert)
}

// propose is rule 2.
func (m *synchronous) propose(held *Tally) []Action {
	value, cert := m.favourite(held)
	return attempt(Propose, m.iteration, value, cert)
}

// favourite is the bit with the highest certificate: 0 on a tie, the input with none.
func (m *synchronous) favourite(held *Tally) (Value, Claim) {
	cert := held.Highest(BitValue(0))
	if one := held.Highest(BitValue(1)); one.outranks(cert) {
		cert = one
	}
	if cert.IsZero() {
		return m.input, cert
	}
	return cert.Value, cert
}

// vote is rule 3. Only a certificate noted in the Status round can stop a vote, so
// that one revealed later cannot spoil an honest proposer's iteration.
func (m *synchronous) vote(held *Tally) []Action {
	if m.iteration == 1 {
		if m.setup.Broadcast {
			m.input = received(held)
		}
		return attempt(Vote, 1, m.input, Claim{})
	}
	for _, p := range held.Proposals(m.iteration) {
		if b, _ := p.claim.Value.Bit(); !m.noted[1-b].outranks(held.Highest(p.claim.Value)) {
			return attempt(Vote, m.iteration, p.claim.Value, p.claim)
		}
	}
	return nil
}

// commit is rule 4.
func (m *synchronous) commit(held *Tally) []Action {
	for b := range Bit(2) {
		votes := Claim{Vote, m.iteration, BitValue(b)}
		if held.Certified(votes) && !m.contested(votes.Value, held) {
			return attempt(Commit, m.iteration, votes.Value, votes)
		}
	}
	return nil
}

// contested reports a vote for the other bit that an honest node might have cast.
// After iteration 1 that takes a proposal, or any corrupt voter could stop every commit.
func (m *synchronous) contested(value Value, held *Tally) bool {
	other := value.opposite()
	return held.Seats(Claim{Vote, m.iteration, other}) > 0 &&
		(m.iteration == 1 || held.Certified(Claim{Propose, m.iteration, other}))
}

func (m *synchronous) due() time.Duration {
	start, _, _ := m.setup.Round(m.next, m.iteration)
	return start
}

func (m *synchronous) Deadline() (time.Duration, bool) { return m.due(), !m.done }

// Iteration moves on with the Commit round, which lets the tickets of a node whose
// clock is a little ahead count.
func (m *synchronous) Iteration() Iteration { return min(m.iteration, syncIterations) }

func (m *synchronous) Clone() Machine {
	c := *m
	return &c
}

func (m *synchronous) recall(Record) { m.restarted = true }
