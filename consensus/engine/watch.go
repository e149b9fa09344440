package engine

import (
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
)

// Progress is how far an instance has come at one node.
type Progress struct {
	Iteration consensus.Iteration
	// Counts covers every claim with a ticket, in order.
	Counts []Count
	// Abstained says why the node no longer votes, if it has stopped.
	Abstained string
}

// A Count sets the tickets for a claim against their threshold.
type Count struct {
	Claim         consensus.Claim
	Seats, Needed eligibility.Seats
}

// Progress may be called at any time, from any goroutine.
func (e *Engine) Progress() (p Progress) {
	e.pool.View(func(held *consensus.Tally, current consensus.Iteration) {
		p = Progress{Iteration: current, Abstained: e.abstained}
		for _, c := range held.Claims() {
			p.Counts = append(p.Counts, Count{c, held.Seats(c), e.cfg.Setup.Threshold(c.Kind)})
		}
	})
	return p
}

// counted looks over tickets that the network has brought. The node's own tickets
// are in the pool before they are sent, so one that is new was made elsewhere, unless
// the pool has dropped it since.
func (e *Engine) counted(fresh []consensus.Verified) {
	c, hooks := fresh[0].Claim(), e.cfg.Hooks
	for _, v := range fresh {
		if int64(v.Sender()) != e.pool.self || c.Kind == consensus.Terminate || e.attempted(c) {
			continue
		}
		// A signer answers for all who share it, and a key that sits out is known to have forgotten.
		if e.cfg.Voter.Remote() || e.cfg.Voter.SitsOut(e.cfg.Setup.Instance) != "" {
			continue
		}
		reason := fmt.Sprintf("saw this key's ticket for %s in instance %d, which this node never attempted: "+
			"the key is running on another machine, or the journal was lost", c, e.cfg.Setup.Instance)
		if e.cfg.Voter.Halt(reason) {
			e.abstain(reason)
		}
	}
	if hooks.Counted != nil {
		hooks.Counted(fresh)
	}
	if _, end, ok := e.cfg.Setup.Round(c.Kind, c.Iteration); ok && e.cfg.Clock.Now() > end && hooks.Late != nil {
		hooks.Late(fresh)
	}
}

func (e *Engine) attempted(c consensus.Claim) bool {
	e.pool.mu.Lock()
	defer e.pool.mu.Unlock()
	return slices.Contains(e.attempts, c)
}

func (e *Engine) equivocated(first, second consensus.Verified) {
	e.cfg.Logger.Warn("a validator spoke for two blocks", "height", e.cfg.Setup.Instance,
		"validator", first.Sender(), "first", first.Claim().String(), "second", second.Claim().String())
	if hook := e.cfg.Hooks.Equivocated; hook != nil {
		hook(first, second)
	}
}

func (e *Engine) abstain(reason string) {
	e.pool.mu.Lock()
	e.abstained = reason
	e.pool.mu.Unlock()
	if e.drawer.Prover == nil {
		return
	}
	e.cfg.Logger.Warn("not voting", "instance", e.cfg.Setup.Instance, "reason", reason)
	if hook := e.cfg.Hooks.Abstained; hook != nil {
		hook(reason)
	}
}

func (e *Engine) entered(before, current consensus.Iteration) {
	e.cfg.Logger.Debug("entered an iteration", "instance", e.cfg.Setup.Instance, "iteration", current)
	if before <= boundedIterations && current > boundedIterations && !e.cfg.Setup.Synchronous() && e.cfg.Setup.Committee.Sampled() {
		e.cfg.Logger.Warn("the instance is still open after 1,024 iterations; each doubling of that costs two bits of security",
			"instance", e.cfg.Setup.Instance)
	}
	if hook := e.cfg.Hooks.Entered; hook != nil {
		hook(current)
	}
}

func shortClaims(held *consensus.Tally, r consensus.Iteration) (short []consensus.Claim) {
	for _, c := range held.Claims() {
		needed := c.Kind == consensus.Vote || c.Kind == consensus.Commit || c.Kind == consensus.Input && held.Best().IsZero()
		if needed && c.Iteration == r && !held.Certified(c) {
			short = append(short, c)
		}
	}
	return short
}
