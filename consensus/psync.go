package consensus

import (
	"math"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/keys"
)

// partialSync is psync (the paper's sec:psync13) and, on block hashes, chain.
//
// It is safe because no two values get a certificate of Votes in one iteration,
// and because a decision leaves too many nodes locked for another value to get
// one later. Neither depends on time.
type partialSync struct {
	setup   *Setup
	self    keys.Index
	patient bool   // Node.AwaitRunnersUp
	learned Timing // Node.Waits
	begun   bool
	input   Value
	decided bool

	// lock is the certificate of Votes on which Commit was last attempted.
	lock Claim
	// status is the latest iteration for which Status was attempted.
	status Iteration

	iteration Iteration // 0 until the node takes part
	entered   time.Duration
	resumed   bool // restored, and its waits have yet to start again
	stage     stage
	attempted kinds // in this iteration
	// nothingToGather tells that no Vote had been seen on entering, so no lock is likely.
	nothingToGather bool

	// line has the candidates that have not been passed over. entered is when the first
	// one's turn began.
	line     []Candidate
	linedUp  bool
	turnEnds time.Duration
}

const lastIteration Iteration = math.MaxUint32

// A stage is how far the clock has come in an iteration.
type stage uint8

const (
	gathering stage = iota // Status messages bring certificates in
	proposing              // the proposal window is open
	voting                 // the best proposal's block may still be on its way
	seeking                // the runners-up's blocks are fetched beside it
	hurrying               // a block that is missing is passed over
	timedOut
)

type kinds uint8

// add reports whether the kind is new to the set.
func (s *kinds) add(k Kind) bool {
	had := s.has(k)
	*s |= 1 << k
	return !had
}

func (s *kinds) has(k Kind) bool { return *s&(1<<k) != 0 }

func (m *partialSync) Begin(input Value) {
	if !m.setup.OnBlocks() {
		m.input = firstBit(m.input, input)
	}
	m.begun = true
}

func (m *partialSync) Step(now time.Duration, held *Tally) []Action {
	if m.decided {
		return nil
	}
	if commits := held.Decision(); !commits.IsZero() {
		return m.terminate(commits, held)
	}
	if m.resumed {
		m.entered, m.resumed = now, false
	}
	actions := m.enter(now, held)
	if m.iteration == 0 || m.stage == timedOut {
		return actions
	}
	// Apart from entering, as a crash can come between their two records.
	actions = append(actions, m.announce(m.iteration, held)...)
	m.lineUp(held)
	if actions = append(actions, m.takeTurns(now, held)...); len(m.line) > 0 {
		return fetchCertified(slices.Concat(actions, m.commit(held), m.giveUp(held)), held)
	}
	for m.stage < hurrying && (now >= m.ends(m.stage) || m.stage == proposing && m.heardAll(held)) {
		m.stage++
	}
	actions = slices.Concat(actions, m.offerInput(held), m.propose(held), m.vote(held), m.commit(held), m.giveUp(held), m.timeOut(now, held))
	return fetchCertified(actions, held)
}

// fetchCertified asks for the blocks that the node needs before it can lock on them
// or propose them.
func fetchCertified(actions []Action, held *Tally) []Action {
	if held.backed(held.Best()) {
		return actions
	}
	for _, cert := range held.contenders() {
		if fetch := Action(Fetch{cert.Value}); !held.backed(cert) && !slices.Contains(actions, fetch) {
			actions = append(actions, fetch)
		}
	}
	return actions
}

// enter is rule 1. A node that was given no input joins once a certificate shows
// that an honest node has; until then a stray ticket costs it nothing.
func (m *partialSync) enter(now time.Duration, held *Tally) []Action {
	on := held.Entry()
	r := on.Iteration
	if m.begun || !held.Best().IsZero() {
		r = max(r, 1)
	}
	if r <= m.iteration {
		return nil
	}
	m.iteration, m.entered, m.stage, m.attempted = r, now, gathering, 0
	m.line, m.nothingToGather = nil, m.learns() && len(held.turnouts) == 0 && held.Best().IsZero()
	if r == 1 {
		return nil
	}
	return []Action{Enter{On: on}}
}

// announce attempts Status once for an iteration. It names no value, so that
// nodes with different certificates add up to one weak certificate.
func (m *partialSync) announce(r Iteration, held *Tally) []Action {
	if r <= max(m.status, 1) {
		return nil
	}
	m.status = r
	return attempt(Status, r, Value{}, held.Best())
}

// offerInput ends rule 1. Inputs are drawn anew in each iteration, or one short
// committee would stall the instance for good.
func (m *partialSync) offerInput(held *Tally) []Action {
	if m.input.IsZero() || !held.Best().IsZero() || !m.attempted.add(Input) {
		return nil
	}
	return attempt(Input, m.iteration, m.input, Claim{})
}

// propose is rule 2. With no certificate a chain proposes a new block, while a bit
// must wait for one: that is what keeps a unanimous input.
func (m *partialSync) propose(held *Tally) []Action {
	if m.stage < proposing || held.Best().IsZero() && !m.setup.OnBlocks() || !m.attempted.add(Propose) {
		return nil
	}
	best := held.proposable(m.iteration)
	return attempt(Propose, m.iteration, best.Value, best)
}

// heardAll closes a small chain's window early: once every validator has proposed,
// no better ticket can come.
func (m *partialSync) heardAll(held *Tally) bool {
	proposals, n := held.Proposals(m.iteration), m.setup.Roster.Len()
	if !m.setup.OnBlocks() || len(proposals) < n {
		return false
	}
	senders := map[keys.Index]bool{}
	for _, p := range proposals {
		senders[p.Sender()] = true
	}
	return len(senders) == n
}

// vote is rule 3. On blocks it waits for the best proposal's, so that the window need
// cover only tickets, however large the blocks are. For one step it fetches that block
// alone. A patient node takes a runner-up only after a second, in which their tickets and
// blocks spread: sooner, each proposer would find its own the best at hand.
func (m *partialSync) vote(held *Tally) (fetches []Action) {
	if m.stage < voting || m.attempted.has(Vote) {
		return nil
	}
	refused := false
	for _, p := range held.Proposals(m.iteration) {
		value := p.claim.Value
		cert := held.Highest(value)
		if !m.acceptable(value, cert) {
			continue
		}
		if m.setup.OnBlocks() {
			verdict, ok := held.blocks[value]
			switch {
			case !ok:
				if fetch := Action(Fetch{value}); !slices.Contains(fetches, fetch) {
					fetches = append(fetches, fetch)
				}
				if m.stage == voting {
					return fetches
				}
				continue
			case refuses(verdict, p, cert):
				refused = true
				continue
			case m.patient && m.stage < hurrying && (len(fetches) > 0 || refused && !m.heardAll(held)):
				return fetches
			}
		}
		m.attempted.add(Vote)
		return attempt(Vote, m.iteration, value, p.claim)
	}
	return fetches
}

// refuses passes a certified block, which honest nodes have checked. A new one must be the
// proposer's own, or it could choose among its friends' seeds.
func refuses(verdict Verdict, proposal Verified, cert Claim) bool {
	return cert.IsZero() && (!verdict.Valid || verdict.Author != proposal.Sender())
}

// acceptable holds a proposal against the lock and not against every certificate
// seen, so that one revealed late cannot stall an honest proposer.
func (m *partialSync) acceptable(value Value, cert Claim) bool {
	if cert.IsZero() && !m.setup.OnBlocks() {
		return false
	}
	return m.lock.IsZero() || m.lock.Value == value || cert.outranks(m.lock)
}

// commit is rule 4. It locks before it speaks: the bounds count a node that tried
// to commit as locked, whether or not it won the draw.
func (m *partialSync) commit(held *Tally) []Action {
	votes := held.Best()
	if votes.Kind != Vote || votes.Iteration != m.iteration || m.stage == timedOut || !held.backed(votes) || !m.attempted.add(Commit) {
		return nil
	}
	m.lock = votes
	return attempt(Commit, m.iteration, votes.Value, votes)
}

// timeOut is rule 5. The node stays in the iteration until a certificate shows
// that others are leaving too, so a partition cannot make nodes drift apart.
func (m *partialSync) timeOut(now time.Duration, held *Tally) []Action {
	if now < m.ends(hurrying) {
		return nil
	}
	m.stage = timedOut
	if m.iteration == lastIteration {
		return []Action{Abstain{"the instance has run out of iterations"}}
	}
	return m.announce(m.iteration+1, held)
}

// terminate applies at any time. A chain has no Terminate; a node that is a little
// behind commits instead, so that it is still seen to sign the block.
func (m *partialSync) terminate(commits Claim, held *Tally) []Action {
	m.decided = true
	if m.setup.OnBlocks() {
		return append(m.commit(held), decide(commits))
	}
	return append(terminate(commits), decide(commits))
}

func (m *partialSync) Iteration() Iteration { return max(m.iteration, 1) }

func (m *partialSync) Clone() Machine {
	c := *m
	return &c
}

func (m *partialSync) recall(r Record) {
	m.iteration, m.resumed = max(m.iteration, 1), true
	switch c := r.Attempt; c.Kind {
	case 0:
		m.iteration, m.stage, m.attempted = r.Certificate.Claim.Iteration, gathering, 0
	case Status:
		if m.status = c.Iteration; c.Iteration > m.iteration {
			m.stage = timedOut
		}
	case Input:
		m.input = c.Value
	case Commit:
		m.lock = Claim{Vote, c.Iteration, c.Value}
	}
	m.attempted.add(r.Attempt.Kind)
}
