package engine

import (
	"slices"

	"github.com/tombola-bft/tombola/consensus"
)

// InstanceHooks tell what an engine does. Each is optional, may be called from any
// goroutine, and must return quickly. Each is given the setup of its instance, which is
// read-only, so one set can serve all of a node's engines.
type InstanceHooks struct {
	// Attempted follows each draw, before a ticket is sent.
	Attempted func(instance *consensus.Setup, claim consensus.Claim, won bool)
	// Counted gives tickets of one claim that the network has brought, even after the decision.
	Counted func(instance *consensus.Setup, tickets []consensus.Verified)
	// Late gives those of them that came after their synchronous round.
	Late func(instance *consensus.Setup, tickets []consensus.Verified)
	// Entered tells of each iteration after the first.
	Entered func(instance *consensus.Setup, iteration consensus.Iteration)
	// Short tells that an iteration timed out with too few tickets for the claim.
	Short func(instance *consensus.Setup, claim consensus.Claim)
	// Abstained tells why the node has stopped voting, here or altogether.
	Abstained func(instance *consensus.Setup, reason string)
	// Equivocated gives a sender's two Votes, or Commits, for different blocks in one iteration.
	Equivocated func(instance *consensus.Setup, first, second consensus.Verified)

	// These three show the machine itself, and must keep and change nothing that they are given.

	// Stepped gives its actions and what it holds, before any is journaled. It must not call the pool.
	Stepped func(instance *consensus.Setup, actions []consensus.Action, held *consensus.Tally)
	// Journaled gives records that are durable, before any ticket is drawn for them.
	Journaled func(instance *consensus.Setup, records []consensus.Record)
	// Restored gives a validator's machine as the journal's records, if any, have made it.
	Restored func(instance *consensus.Setup, machine consensus.Machine, records []consensus.Record)
}

// Hooks are those of [InstanceHooks] that tell of tickets, without the name of their instance.
type Hooks struct {
	Attempted   func(claim consensus.Claim, won bool)
	Counted     func([]consensus.Verified)
	Late        func([]consensus.Verified)
	Entered     func(consensus.Iteration)
	Short       func(consensus.Claim)
	Abstained   func(reason string)
	Equivocated func(first, second consensus.Verified)
}

// allHooks joins a configuration's hooks into one set.
func allHooks(cfg *Config) Hooks {
	all, s := cfg.Hooks, cfg.Setup
	for _, h := range slices.Backward(cfg.InstanceHooks) {
		all = Hooks{
			Attempted: before2(s, h.Attempted, all.Attempted), Counted: before(s, h.Counted, all.Counted),
			Late: before(s, h.Late, all.Late), Entered: before(s, h.Entered, all.Entered), Short: before(s, h.Short, all.Short),
			Abstained: before(s, h.Abstained, all.Abstained), Equivocated: before2(s, h.Equivocated, all.Equivocated),
		}
	}
	return all
}

// before returns a hook that calls first and then next. Either may be nil.
func before[A any](s *consensus.Setup, first func(*consensus.Setup, A), next func(A)) func(A) {
	if first == nil {
		return next
	}
	return func(a A) {
		if first(s, a); next != nil {
			next(a)
		}
	}
}

func before2[A, B any](s *consensus.Setup, first func(*consensus.Setup, A, B), next func(A, B)) func(A, B) {
	if first == nil {
		return next
	}
	return func(a A, b B) {
		if first(s, a, b); next != nil {
			next(a, b)
		}
	}
}

func (e *Engine) tellStepped(actions []consensus.Action) {
	for _, h := range e.cfg.InstanceHooks {
		if h.Stepped != nil && len(actions) > 0 {
			h.Stepped(e.cfg.Setup, actions, e.pool.held)
		}
	}
}

func (e *Engine) tellJournaled(records []consensus.Record) {
	for _, h := range e.cfg.InstanceHooks {
		if h.Journaled != nil {
			h.Journaled(e.cfg.Setup, records)
		}
	}
}

func (e *Engine) tellRestored(records []consensus.Record) {
	for _, h := range e.cfg.InstanceHooks {
		if h.Restored != nil && e.pool.self >= 0 {
			h.Restored(e.cfg.Setup, e.machine, records)
		}
	}
}
