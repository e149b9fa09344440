package consensus

import (
	"slices"
	"time"
)

// A psyncRules steps the real machine, perhaps with one rule broken from outside.
// The broken ones show that the search can fail.
type psyncRules struct {
	// step is also given the node's journal.
	step func(m *partialSync, now time.Duration, held *Tally, journal []Record) []Action
	// restored may tamper with a machine that has just restarted. Without it, none restarts.
	restored func(m *partialSync)
}

var brokenRules = map[string]psyncRules{
	"deciding on f+1 commits":        {step: decideOnWeakCommits},
	"no lock":                        {step: ignoreLock},
	"two votes in an iteration":      {step: voteAndCommitTwice},
	"committing in a past iteration": {step: commitInThePast},
	"losing the lock in a restart":   {step: realStep, restored: forgetLock},
}

func realStep(m *partialSync, now time.Duration, held *Tally, _ []Record) []Action {
	return m.Step(now, held)
}

func decideOnWeakCommits(m *partialSync, now time.Duration, held *Tally, _ []Record) []Action {
	for _, c := range held.Claims() {
		if c.Kind == Commit && held.Seats(c) >= m.setup.Committee.WeakQuorum {
			return m.terminate(c, held)
		}
	}
	return m.Step(now, held)
}

func forgetLock(m *partialSync) { m.lock = Claim{} }

func ignoreLock(m *partialSync, now time.Duration, held *Tally, _ []Record) []Action {
	forgetLock(m)
	return m.Step(now, held)
}

// voteTwice votes for every acceptable proposal.
func voteTwice(m *partialSync, now time.Duration, held *Tally, journal []Record) []Action {
	actions := m.Step(now, held)
	if len(actions) > 0 || m.decided || m.stage < voting || m.stage == timedOut {
		return actions
	}
	for _, p := range held.Proposals(m.iteration) {
		value := p.claim.Value
		if m.acceptable(value, held.Highest(value)) && !journaled(journal, Claim{Vote, m.iteration, value}) {
			return attempt(Vote, m.iteration, value, p.claim)
		}
	}
	return nil
}

// voteAndCommitTwice also commits on each certificate of the iteration. The real
// machine commits once, and that alone keeps two votes from becoming two decisions.
func voteAndCommitTwice(m *partialSync, now time.Duration, held *Tally, journal []Record) []Action {
	if actions := voteTwice(m, now, held, journal); len(actions) > 0 {
		return actions
	}
	return commitSince(m.iteration, m, held, journal)
}

func commitInThePast(m *partialSync, now time.Duration, held *Tally, journal []Record) []Action {
	if actions := m.Step(now, held); len(actions) > 0 {
		return actions
	}
	return commitSince(1, m, held, journal)
}

func commitSince(first Iteration, m *partialSync, held *Tally, journal []Record) []Action {
	for b := range Bit(2) {
		votes := held.Highest(BitValue(b))
		if m.decided || m.stage == timedOut || votes.Kind != Vote || votes.Iteration < first ||
			journaled(journal, Claim{Commit, votes.Iteration, votes.Value}) {
			continue
		}
		if votes.outranks(m.lock) {
			m.lock = votes
		}
		return attempt(Commit, votes.Iteration, votes.Value, votes)
	}
	return nil
}

func journaled(journal []Record, c Claim) bool {
	return slices.ContainsFunc(journal, func(r Record) bool { return r.Attempt == c })
}

// commitDespiteConflict is sync without its rule on conflicting votes.
func commitDespiteConflict(m *synchronous, now time.Duration, held *Tally) []Action {
	round, r := m.next, m.iteration
	actions := m.Step(now, held)
	for b := range Bit(2) {
		if votes := (Claim{Vote, r, BitValue(b)}); round == Commit && len(actions) == 0 && !m.done && held.Certified(votes) {
			return attempt(Commit, r, votes.Value, votes)
		}
	}
	return actions
}
