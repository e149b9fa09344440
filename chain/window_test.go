package chain

import (
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

func TestWindowFollowsTheBestProposal(t *testing.T) {
	const ms = time.Millisecond
	timing := consensus.Timing{Step: 1000 * ms, Window: 100 * ms, Cap: time.Minute}
	var w window
	height, start := consensus.Instance(1), time.Now()
	w.open(height, timing)
	after := func(best time.Duration) time.Duration {
		w.begin(height, start)
		w.proposed(height, 9, start)
		w.proposed(height, 5, start.Add(best))
		w.proposed(height, 7, start.Add(time.Hour))   // outranked
		w.proposed(height-1, 1, start.Add(time.Hour)) // stale
		height++
		return w.open(height, timing).Window
	}
	for _, c := range [][2]time.Duration{{10 * ms, 100 * ms}, {160 * ms, 240 * ms}, {10 * ms, 210 * ms}, {time.Minute, 2000 * ms}} {
		if got := after(c[0]); got != c[1] {
			t.Errorf("after a proposal at %s the window is %s, want %s", c[0], got, c[1])
		}
	}
	for range 25 {
		after(10 * ms)
	}
	if got := after(10 * ms); got != timing.Window {
		t.Errorf("the window stays at %s", got)
	}
}
