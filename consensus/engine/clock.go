package engine

import (
	"context"
	"math"
	"time"
)

// Never is the deadline of an engine that waits only for messages.
const Never time.Duration = math.MaxInt64

// A Clock tells an instance's time.
type Clock interface {
	Now() time.Duration
	// Wait returns at the deadline, on a signal from wake, or when ctx ends.
	Wait(ctx context.Context, deadline time.Duration, wake <-chan struct{})
}

// Since returns the clock that reads 0 at start. If start came from time.Now, the
// clock is monotonic; if it came from a genesis, it follows the wall clock.
func Since(start time.Time) Clock { return realClock{start} }

type realClock struct{ start time.Time }

func (c realClock) Now() time.Duration { return time.Since(c.start) }

func (c realClock) Wait(ctx context.Context, deadline time.Duration, wake <-chan struct{}) {
	var alarm <-chan time.Time
	if deadline != Never {
		timer := time.NewTimer(time.Until(c.start.Add(deadline)))
		defer timer.Stop()
		alarm = timer.C
	}
	select {
	case <-alarm:
	case <-wake:
	case <-ctx.Done():
	}
}
