package consensus

import (
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/eligibility"
)

// longestStep keeps sums of steps far from overflow.
const longestStep = 30 * 24 * time.Hour

// Timing holds the lengths of a protocol's waits.
type Timing struct {
	// Step is the time in which a multicast reaches everyone. The synchronous
	// protocols are safe only if that holds; the others need it for speed alone.
	Step time.Duration
	// Window is the time left for proposals to arrive; 0 means one step. sync
	// ignores it, because its proposals carry certificates.
	Window time.Duration
	// Cap limits the doubling of the step and window in psync and chain; 0 means none.
	Cap time.Duration
}

// Validate reports a length that is out of range.
func (t Timing) Validate() error {
	switch {
	case t.Step <= 0 || t.Step > longestStep:
		return fmt.Errorf("the step must be above 0 and at most %s, not %s", longestStep, t.Step)
	case t.Window < 0 || t.Window > longestStep:
		return fmt.Errorf("the window must be from 0 to %s, not %s", longestStep, t.Window)
	case t.Cap != 0 && t.Cap < max(t.Step, t.Window):
		return fmt.Errorf("the cap of %s is shorter than the step or the window", t.Cap)
	}
	return nil
}

func (t Timing) window() time.Duration {
	if t.Window == 0 {
		return t.Step
	}
	return t.Window
}

func (t Timing) capped(d time.Duration) time.Duration {
	if t.Cap > 0 {
		d = min(d, t.Cap)
	}
	return min(d, longestStep)
}

// grown doubles d every second iteration, up to the cap.
func (t Timing) grown(d time.Duration, r Iteration) time.Duration {
	limit := t.capped(longestStep)
	for i := Iteration(2); i < r && d < limit; i += 2 {
		d *= 2
	}
	return min(d, limit)
}

// Round gives the span of the round in which a synchronous protocol attempts
// the kind in iteration r, counted from the start of the instance. Terminate has
// no round, and nor has any message of psync or chain.
func (s *Setup) Round(kind Kind, r Iteration) (start, end time.Duration, ok bool) {
	step := s.Timing.Step
	switch {
	case !s.Synchronous() || kind == Terminate:
		return 0, 0, false
	case kind == Send:
		return 0, step, true
	case s.Committee.Protocol == eligibility.PhaseKing:
		window := s.Timing.window()
		start = time.Duration(r-1) * (window + step)
		if kind == Propose {
			return start, start + window, true
		}
		return start + window, start + window + step, true
	}
	// Iteration 1 lacks its first two rounds.
	round := 4*int64(r-1) - 2
	if kind != Status {
		round += int64(kind-Propose) + 1
	}
	if s.Broadcast {
		round++
	}
	start = time.Duration(round) * step
	return start, start + step, true
}

// missed reports whether it is too late to speak in a round: a message sent in
// its second half might not arrive before the next.
func (s *Setup) missed(kind Kind, r Iteration, now time.Duration) bool {
	start, end, _ := s.Round(kind, r)
	return now-start > (end-start)/2
}
