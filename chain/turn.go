package chain

import (
	"cmp"
	"context"
	"errors"
)

// maxInterruptions is how often in a row an application may lose its place over one
// call. One that the call itself crashes would otherwise be restarted for ever.
const maxInterruptions = 5

// A gate is a lock for which one can stop waiting, and which is passed on in order.
type gate chan struct{}

func newGate() gate { return make(gate, 1) }

func (g gate) leave() { <-g }

// maxDeferrals is how often a visitor lets consensus go first, which on a chain with
// no pause between blocks might otherwise be for ever.
const maxDeferrals = 8

// enter takes the application's turn, ahead of all visitors, unless ctx ends or the
// driver stops first.
func (d *Driver) enter(ctx context.Context) error {
	d.intake.urgent.Add(1)
	defer d.intake.urgent.Add(-1)
	return d.enterUnless(ctx, nil)
}

// visit takes the turn for transactions or a query. It gives way to consensus, and
// does not wait for the application to restart.
func (d *Driver) visit(ctx context.Context) error {
	for deferrals := 0; ; deferrals++ {
		if err := d.enterUnless(ctx, *d.outage.Load()); err != nil {
			return err
		}
		lost := d.lost()
		if !lost && (d.intake.urgent.Load() == 0 || deferrals == maxDeferrals) {
			return nil
		}
		if d.turn.leave(); lost {
			return ErrInterrupted
		}
	}
}

// visitToAsk is visit for a query. Queries queue apart, since all that had used up
// their deferrals would otherwise come before consensus together.
func (d *Driver) visitToAsk(ctx context.Context) error {
	select {
	case d.intake.asking <- struct{}{}:
		defer d.intake.asking.leave()
		return d.visit(ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (d *Driver) enterUnless(ctx context.Context, outage <-chan struct{}) error {
	select {
	case d.turn <- struct{}{}:
		if err := d.stopped(); err != nil {
			d.turn.leave()
			return err
		}
		return nil
	case <-outage:
		return cmp.Or(d.stopped(), ErrInterrupted)
	case <-ctx.Done():
		return ctx.Err()
	case <-d.life.Done():
		return d.stopped()
	}
}

// insist runs call in the turn that the caller holds. If the application has lost
// its place, before the call or during it, it is first brought back.
func (d *Driver) insist(call func() error) (err error) {
	for range maxInterruptions {
		if err = nil; d.lost() {
			err = d.replay()
		}
		if err == nil {
			err = call()
		}
		if !errors.Is(err, ErrInterrupted) || d.life.Err() != nil {
			return err
		}
		d.interrupted(err)
	}
	return err
}

// interrupted is called in the turn.
func (d *Driver) interrupted(err error) {
	if !d.lost() {
		close(*d.outage.Load())
		d.log.Warn("lost the application, and waiting for it", "error", err)
	}
}

func (d *Driver) lost() bool {
	select {
	case <-*d.outage.Load():
		return true
	default:
		return false
	}
}
