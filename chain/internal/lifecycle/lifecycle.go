// Package lifecycle lets any part of a chain stop all of them, and keeps the first cause.
package lifecycle

import (
	"context"
	"errors"
	"fmt"
)

// ErrStopped is wrapped by the error of any call to a chain that has stopped.
var ErrStopped = errors.New("the chain has stopped")

// ErrHaltHeight is a cause to stop that is no fault.
var ErrHaltHeight = fmt.Errorf("%w at its halt height", ErrStopped)

// A Life lasts until it is stopped or fails. It is safe for concurrent use.
type Life struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	failed func(error)
}

// New returns one that tells failed of the error that ends it, if one does.
func New(failed func(error)) *Life {
	ctx, cancel := context.WithCancelCause(context.Background())
	return &Life{ctx, cancel, failed}
}

// Context ends with the life, and has its cause. The application is called with it, so
// that no caller's impatience cuts a call short.
func (l *Life) Context() context.Context { return l.ctx }

// Done is closed at the end.
func (l *Life) Done() <-chan struct{} { return l.ctx.Done() }

// Stop ends it with a cause that is no fault.
func (l *Life) Stop(cause error) { l.cancel(cause) }

// Fail ends it, and returns [Life.Err].
func (l *Life) Fail(err error) error {
	if l.ctx.Err() == nil {
		l.failed(err)
	}
	l.cancel(err)
	return l.Err()
}

// Err says why it has ended, or returns nil if it has not.
func (l *Life) Err() error {
	cause := context.Cause(l.ctx)
	if cause == nil || errors.Is(cause, ErrStopped) {
		return cause
	}
	// As text, or a network could take the cause for a fault of the peer in hand.
	return fmt.Errorf("%w: %s", ErrStopped, cause.Error())
}
