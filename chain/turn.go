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

// enter takes the application's turn, unless ctx ends or the driver stops first.
func (d *Driver) enter(ctx context.Context) error { return d.enterUnless(ctx, nil) }

// visit is enter for a caller who should not wait for the application to restart.
func (d *Driver) visit(ctx context.Context) error {
	if err := d.enterUnless(ctx, *d.outage.Load()); err != nil || !d.lost() {
		return err
	}
	d.turn.leave()
	return ErrInterrupted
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
