package intake

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
)

// A candidate is an entry on its way into the mempool.
type candidate struct {
	mempool.Offer
	sender *sender
	// watched marks one whose sender waits.
	watched bool
	// admission, if its sender asks for one, is set once the application has accepted it.
	admission *app.Admission

	// stored marks one whose block is being applied. It waits in the mempool for its receipt.
	stored bool

	err   error
	fresh bool // the mempool took it, and did not have it before
	wait  *mempool.Wait
}

// A sender is one call's candidates. Once one of them finds no room the rest get its error,
// as they would otherwise overtake it.
type sender struct{ err error }

func (c *candidate) local() bool { return c.Source.Class == mempool.Local }

// shutOut gives the candidate its sender's error, and reports whether there is one.
func (c *candidate) shutOut() bool {
	if c.sender.err != nil {
		c.err = c.sender.err
	}
	return c.sender.err != nil
}

// submitted is the candidate for an action of the node's own client.
func (in *Intake) submitted(ctx context.Context, a app.Action, from *sender) candidate {
	c := candidate{sender: from}
	if c.Tx, c.err = in.cfg.Rules.Entry(a.Tx, a.Key); c.err != nil {
		return c
	}
	if c.Hash = block.TxHash(c.Tx); in.thawing() {
		c.err = errThawing
		return c
	}
	var pause time.Duration
	if pause, c.err = in.cfg.Mempool.AtDoor(c.Hash, time.Now()); pause > 0 {
		select {
		case <-time.After(pause):
			_, c.err = in.cfg.Mempool.AtDoor(c.Hash, time.Now())
		case <-ctx.Done():
			c.err = ctx.Err()
		}
	}
	return c
}

// Submit is chain.Driver.SubmitAction.
func (in *Intake) Submit(ctx context.Context, a app.Action) (app.Receipt, error) {
	return in.await(ctx, in.submitted(ctx, a, new(sender)))
}

func (in *Intake) await(ctx context.Context, only candidate) (app.Receipt, error) {
	only.watched = true
	c := []candidate{only}
	if err := in.process(ctx, c); err != nil {
		return app.Receipt{}, err
	}
	if c[0].err != nil {
		return app.Receipt{}, c[0].err
	}
	select {
	case <-c[0].wait.Done:
		return c[0].wait.Result, c[0].wait.Err
	case <-ctx.Done():
		return app.Receipt{}, ctx.Err()
	case <-in.cfg.Life.Done():
		return app.Receipt{}, in.cfg.Life.Err()
	}
}

// Offer is chain.Driver.Offer.
func (in *Intake) Offer(ctx context.Context, a app.Action) (app.Admission, error) {
	c := []candidate{in.submitted(ctx, a, new(sender))}
	c[0].admission = &app.Admission{Known: true}
	if err := in.process(ctx, c); err != nil {
		return app.Admission{}, err
	}
	if c[0].err != nil {
		return app.Admission{}, c[0].err
	}
	return *c[0].admission, nil
}

// Add is chain.Driver.AddActions.
func (in *Intake) Add(ctx context.Context, actions ...app.Action) []error {
	errs, from := make([]error, 0, len(actions)), new(sender)
	for len(errs) < len(actions) {
		var candidates []candidate
		var atDoor error
		for _, a := range actions[len(errs):min(len(errs)+maxBatch, len(actions))] {
			c := in.submitted(ctx, a, from)
			if c.Tx != nil && c.err != nil {
				atDoor = c.err
				break
			}
			candidates = append(candidates, c)
		}
		err := in.process(ctx, candidates)
		if err == nil {
			for _, c := range candidates {
				errs = append(errs, c.err)
			}
			err = cmp.Or(from.err, atDoor)
		}
		if err != nil {
			return append(errs, slices.Repeat([]error{err}, len(actions)-len(errs))...)
		}
	}
	return errs
}
