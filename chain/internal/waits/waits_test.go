package waits

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

const ms = time.Millisecond

// A timedChain plays heights among equal validators, inside a bubble.
type timedChain struct {
	Learner
	setup consensus.Setup
	waits consensus.Timing
}

func newTimedChain(n int) *timedChain {
	members := make([]keys.Member, n)
	for i := range members {
		members[i] = keys.Member{Key: []byte{byte(i), byte(i >> 8)}, Stake: 1}
	}
	c := &timedChain{setup: consensus.Setup{Roster: must.Get(keys.NewRoster(members)), Timing: consensus.Timing{Step: 500 * ms, Window: 250 * ms, Cap: time.Minute}}}
	c.waits = c.Open(&c.setup, 0)
	return c
}

// play has each of a height's four phases take the delay.
func (c *timedChain) play(first int, delay time.Duration) {
	c.Begin(c.setup.Instance)
	time.Sleep(delay)
	c.Attempted(keys.Index(first), consensus.Claim{Kind: consensus.Propose, Iteration: 1})
	time.Sleep(delay)
	c.Received(keys.Index(first))
	c.Attempted(0, consensus.Claim{Kind: consensus.Vote, Iteration: 1})
	time.Sleep(2 * delay)
	c.Decided(Outcome{Roster: c.setup.Roster, Candidates: []keys.Index{keys.Index(first)}, Relied: true, Present: true, Voting: true})
	c.setup.Instance++
	c.waits = c.Open(&c.setup, 0)
}

func TestWaitsFitADelayWithinTwentyHeights(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, n := range []int{4, 16, 100, 1000} {
			c, random := newTimedChain(n), rand.New(rand.NewPCG(1, 2))
			for _, delay := range []time.Duration{50 * ms, 5 * ms, 150 * ms, 5 * ms, 150 * ms} {
				for range 20 {
					c.play(random.IntN(n), delay)
				}
				if want := (consensus.Timing{Step: max(3*delay, shortestStep), Window: max(2*delay, shortestWindow)}); c.waits != want {
					t.Errorf("%d validators, %s apart, wait %+v", n, delay, c.waits)
				}
			}
			for range 20 {
				c.play(random.IntN(n), 0)
			}
			if c.waits != (consensus.Timing{Step: shortestStep, Window: shortestWindow}) {
				t.Errorf("%d validators with no delay wait %+v", n, c.waits)
			}
		}
	})
}

// Among many validators the statistic counts heights, which luck can move for a few heights.
func TestAFaultyThirdCannotMoveTheWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const heights, delay = 3000, 100 * ms
		for n, allowed := range map[int]int{4: 0, 7: 0, 16: heights / 50, 100: heights / 50, 1000: heights / 50} {
			for _, faulty := range []time.Duration{0, time.Minute} {
				c, random, moved := newTimedChain(n), rand.New(rand.NewPCG(1, 2)), 0
				for h := range heights {
					if first := random.IntN(n); first < (n-1)/3 {
						c.play(first, faulty)
					} else {
						c.play(first, delay)
					}
					if w := c.waits.Window; h > 20 && (w < delay || w > 4*delay) {
						moved++
					}
				}
				if t.Logf("%d validators, faulty delay %s: %d of %d windows were off by over half", n, faulty, moved, heights); moved > allowed {
					t.Error("that is too many")
				}
			}
		}
	})
}

func TestANodeThatIsBehindLearnsNothing(t *testing.T) {
	c := newTimedChain(4)
	for i := range keys.Index(40) {
		c.Begin(c.setup.Instance)
		c.Attempted(0, consensus.Claim{Kind: consensus.Commit, Iteration: 1})
		if c.Attempted(0, consensus.Claim{Kind: consensus.Vote, Iteration: 1}) {
			t.Fatal("a Vote after the quorum is called timely")
		}
		c.Decided(Outcome{Roster: c.setup.Roster, Proposers: []keys.Index{i % 4}, Voting: true})
		if got := c.Open(&c.setup, 0); got != c.waits {
			t.Fatalf("it waits %+v", got)
		}
	}
}

func TestCandidatesAreReliedOnUnlessAThirdNeverAnnounces(t *testing.T) {
	c := newTimedChain(7)
	for i, step := range []struct {
		candidates, proposers []keys.Index
		want                  bool
	}{
		{nil, []keys.Index{5, 6}, true}, {[]keys.Index{1}, []keys.Index{5, 1, 6}, true},
		{[]keys.Index{1}, []keys.Index{4}, false}, {[]keys.Index{1, 2}, []keys.Index{1}, false}, {[]keys.Index{5}, nil, true},
	} {
		c.Decided(Outcome{Roster: c.setup.Roster, Candidates: step.candidates, Proposers: step.proposers, Present: true})
		if c.ReliesOnCandidates(c.setup.Roster) != step.want {
			t.Errorf("after height %d it is not %v", i+1, step.want)
		}
	}
}
