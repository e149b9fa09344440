package txs

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestASenderYieldsToOtherNodesBundles(t *testing.T) {
	for name, c := range map[string]struct {
		heard           int64
		roundTrip, want time.Duration
	}{
		"alone":        {0, 0, 10 * time.Millisecond},
		"among thirty": {30, 0, 130 * time.Millisecond},
		"in a flood":   {100_000, 0, time.Second},
		"far away":     {3, 300 * time.Millisecond, 75 * time.Millisecond},
	} {
		synctest.Test(t, func(t *testing.T) {
			var heard atomic.Int64
			start := time.Now()
			time.AfterFunc(time.Millisecond, func() { heard.Add(c.heard) })
			if paceOwnBundles(t.Context(), &heard, c.roundTrip); time.Since(start) != c.want {
				t.Errorf("%s, it paused for %s, and not %s", name, time.Since(start), c.want)
			}
		})
	}
}
