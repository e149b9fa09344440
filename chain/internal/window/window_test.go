package window

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

const ms = time.Millisecond

var windowTiming = consensus.Timing{Step: 1000 * ms, Window: 100 * ms, Cap: time.Minute}

// timedChain returns a function that plays one height among n equal validators, and
// gives the next one's window.
func timedChain(t *testing.T, n int) func(best keys.Index, lag time.Duration) time.Duration {
	members := make([]keys.Member, n)
	for i := range members {
		members[i] = keys.Member{Key: []byte{byte(i), byte(i >> 8)}, Stake: 1}
	}
	roster, err := keys.NewRoster(members)
	if err != nil {
		t.Fatal(err)
	}
	var w Window
	height, start := consensus.Instance(1), time.Now()
	w.Open(height, roster, windowTiming)
	return func(best keys.Index, lag time.Duration) time.Duration {
		w.Begin(height, start)
		w.proposed(height-1, best, start.Add(time.Hour)) // stale
		w.proposed(height, best, start.Add(lag))
		w.proposed(height, best, start.Add(time.Hour))   // its second block
		w.proposed(height, best+1, start.Add(time.Hour)) // outranked
		w.note(best, roster)
		height++
		return w.Open(height, roster, windowTiming).Window
	}
}

func TestWindowFollowsTheBestProposals(t *testing.T) {
	after := timedChain(t, 4)
	for i, c := range []struct {
		best      keys.Index
		lag, want time.Duration
	}{
		{0, 10 * ms, 100 * ms}, {1, 200 * ms, 100 * ms}, {1, 200 * ms, 100 * ms}, {2, 160 * ms, 240 * ms},
		{2, 10 * ms, 240 * ms}, {2, 10 * ms, 240 * ms}, {2, 10 * ms, 240 * ms}, {2, 10 * ms, 210 * ms},
		{1, time.Minute, 183750 * time.Microsecond}, {3, time.Minute, 2000 * ms},
	} {
		if got := after(c.best, c.lag); got != c.want {
			t.Errorf("after height %d the window is %s, want %s", i+1, got, c.want)
		}
	}
	for range 30 {
		after(3, 10*ms)
	}
	if got := after(0, 10*ms); got != windowTiming.Window {
		t.Errorf("the window stays at %s", got)
	}
}

func TestAFaultyThirdCannotStretchTheWindow(t *testing.T) {
	const heights = 3000
	for n, allowed := range map[int]int{4: 0, 7: 0, 31: 0, 1000: heights / 50} {
		after, random, stretched := timedChain(t, n), rand.New(rand.NewPCG(1, 2)), 0
		for range heights {
			best, lag := random.IntN(n), 10*ms
			if best < n/3 {
				lag = time.Second
			}
			if after(keys.Index(best), lag) > windowTiming.Window {
				stretched++
			}
		}
		if stretched > allowed {
			t.Errorf("a third of %d validators stretched %d windows of %d", n, stretched, heights)
		}
		// Nor can it hide, by being prompt, that the others are late.
		var window time.Duration
		for range timedHeights {
			best, lag := random.IntN(n), 200*ms
			if best < n/3 {
				lag = 0
			}
			window = after(keys.Index(best), lag)
		}
		if window != 300*ms {
			t.Errorf("among %d validators under load, the window is %s", n, window)
		}
	}
}
