package engine

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

const (
	// signerRetry is the pause after a request that failed.
	signerRetry = 100 * time.Millisecond
	// signerGrace is how long a decided instance waits for its last tickets.
	signerGrace = 250 * time.Millisecond
)

// A courier takes journaled attempts to a signer, beside the voting loop, so that the node
// follows the instance whether or not the signer answers.
type courier struct {
	wake chan struct{}
	// parked is a chain's Propose whose draw has not come. Only the loop touches it.
	parked *consensus.Record

	mu      sync.Mutex // guards the rest, and comes before the pool's lock
	claims  []consensus.Claim
	foresee consensus.Iteration
	closing bool
}

func (c *courier) change(f func()) {
	c.mu.Lock()
	f()
	c.mu.Unlock()
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// startCourier returns the function that stops it.
func (e *Engine) startCourier(ctx context.Context) (stop func()) {
	if e.courier == nil {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		e.carry(ctx)
	}()
	return func() {
		defer cancel()
		defer time.AfterFunc(signerGrace, cancel).Stop()
		e.courier.change(func() { e.courier.closing = true })
		<-done
	}
}

func (e *Engine) carry(ctx context.Context) {
	for ctx.Err() == nil {
		batch, foresee, closing := e.nextErrand()
		var retry <-chan time.Time
		if len(batch) > 0 || foresee > 0 {
			if e.runErrand(ctx, batch, foresee) == nil {
				continue
			}
			retry = time.After(signerRetry)
		}
		if closing {
			return
		}
		select {
		case <-ctx.Done():
		case <-e.courier.wake:
		case <-retry:
		}
	}
}

// nextErrand drops the attempts that are too old to count, and returns the first of the others.
func (e *Engine) nextErrand() (batch []BackedClaim, foresee consensus.Iteration, closing bool) {
	c, p, setup, now := e.courier, e.pool, e.cfg.Setup, e.cfg.Clock.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	c.claims = slices.DeleteFunc(c.claims, func(claim consensus.Claim) bool {
		_, end, timed := setup.Round(claim.Kind, claim.Iteration)
		return p.stale(claim) || timed && now > end || !e.voting()
	})
	foresee = c.foresee
	for _, claim := range c.claims[:min(len(c.claims), MaxSignedAtOnce)] {
		backed := BackedClaim{Claim: claim}
		if cert := p.held.Highest(claim.Value); cert.Kind == consensus.Vote {
			backed.Certified = cert.Iteration
		}
		// The draw for the next iteration rides along, and so costs no trip of its own.
		if batch = append(batch, backed); claim.Kind == consensus.Status && setup.OnBlocks() && foresee == 0 {
			foresee = claim.Iteration
		}
	}
	if foresee > 0 && (c.closing || e.cfg.Voter.foresees(setup, foresee)) {
		if c.foresee == foresee {
			c.foresee = 0
			p.signal()
		}
		foresee = 0
	}
	return batch, foresee, c.closing
}

func (e *Engine) runErrand(ctx context.Context, batch []BackedClaim, foresee consensus.Iteration) error {
	setup := e.cfg.Setup
	if len(batch) == 0 {
		return e.cfg.Voter.Foresee(ctx, setup, foresee)
	}
	answers, err := e.cfg.Voter.remote.sign(ctx, setup, batch, foresee)
	if err != nil {
		return err
	}
	for i, answer := range answers {
		claim, table := batch[i].Claim, new(drawTable)
		switch {
		case answer.Refusal != "":
			e.cfg.Logger.Info("the signer refused", "instance", setup.Instance, "claim", claim.String(), "reason", answer.Refusal)
		case !table.add(setup, setup.TicketInputs(claim), answer.Draws):
			return errMisfit
		default:
			e.draw(consensus.Drawer{Setup: setup, Self: e.drawer.Self, Prover: table}, claim)
		}
	}
	e.courier.mu.Lock()
	defer e.courier.mu.Unlock()
	e.courier.claims = e.courier.claims[len(batch):]
	return nil
}

// awaitDraws holds a chain's Propose back until the signer has told whether it wins.
func (e *Engine) awaitDraws(records []consensus.Record) (ready []consensus.Record) {
	c := e.courier
	if c == nil || !e.cfg.Setup.OnBlocks() {
		return records
	}
	if c.parked != nil && c.parked.Attempt.Iteration == e.pool.iteration {
		records = slices.Insert(records, 0, *c.parked)
	}
	c.parked = nil
	for _, r := range records {
		switch a := r.Attempt; {
		case a.Kind == consensus.Propose && !e.cfg.Voter.foresees(e.cfg.Setup, a.Iteration):
			c.parked = &r
			continue
		case a.Kind == consensus.Vote:
			c.parked = nil
		}
		ready = append(ready, r)
	}
	return ready
}

// dispatch gives the courier what the journal now holds, and any draw that is awaited, together.
func (e *Engine) dispatch(records []consensus.Record) {
	c, foresee := e.courier, consensus.Iteration(0)
	if c.parked != nil {
		foresee = c.parked.Attempt.Iteration
	}
	c.mu.Lock()
	same := c.foresee == foresee
	c.mu.Unlock()
	if same && len(records) == 0 {
		return
	}
	c.change(func() {
		c.foresee = foresee
		for _, r := range records {
			if !r.Attempt.IsZero() {
				c.claims = append(c.claims, r.Attempt)
			}
		}
	})
}
