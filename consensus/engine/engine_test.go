package engine_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
)

func TestEachProtocolKeepsAUnanimousInputWithSilentNodes(t *testing.T) {
	for _, protocol := range eligibility.Protocols() {
		for _, n := range []int{1, 2, 4, 5, 6, 7} {
			t.Run(fmt.Sprint(protocol, "/", n), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					c, one := newCluster(t, protocol, n), consensus.BitValue(1)
					c.setup.Committee.Iterations = min(c.setup.Committee.Iterations, 4)
					for _, node := range c.nodes[c.setup.Committee.Corrupt:] {
						node.input = one
						node.boot()
					}
					if d := c.agree(time.Minute); !c.setup.OnBlocks() && d.Value != one {
						t.Errorf("decided %s", d.Value)
					}
				})
			})
		}
	}
}

func TestAnObserverLearnsTheDecisionAndWritesNothing(t *testing.T) {
	onBitsAndBlocks(t, func(t *testing.T, c *cluster) {
		observer := c.add(99, 0)
		c.boot()
		if c.agree(time.Minute); observer.decision == nil || observer.writes > 0 {
			t.Errorf("the observer decided %v after %d writes", observer.decision, observer.writes)
		}
	})
}

func TestAPartitionOfAnHour(t *testing.T) {
	for name, side := range map[string]func(int) int{
		"in halves, which go on iterating": func(i int) int { return i / 2 },
		"each alone":                       func(i int) int { return i },
		"only one part iterates":           func(i int) int { return min(i, 2) },
	} {
		t.Run(name, func(t *testing.T) {
			onBitsAndBlocks(t, func(t *testing.T, c *cluster) {
				c.passes = func(from, to int, _ consensus.Claim) bool { return side(from) == side(to) }
				c.boot()
				for time.Since(c.start) < time.Hour {
					c.pass(stepCap)
					c.tick()
				}
				if slices.ContainsFunc(c.nodes, func(n *node) bool { return n.decision != nil }) {
					t.Fatal("a minority decided")
				}
				// The iteration under way and one more, of six capped steps each.
				c.passes = nil
				c.agree(2 * 6 * stepCap)
			})
		})
	}
}

func TestAShortCommitteeIsCountedAndDrawnAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, eligibility.PartialSync, 20)
		c.setup.Committee.Size, c.setup.Committee.Quorum, c.setup.Committee.WeakQuorum = 10, 9, 3
		votes := consensus.Claim{Kind: consensus.Vote, Iteration: 1, Value: consensus.BitValue(1)}
		for len(draw(c.setup, votes)) >= 9 {
			c.setup.Instance++
		}
		var short atomic.Bool
		c.nodes[0].hooks.Short = func(claim consensus.Claim) { short.CompareAndSwap(false, claim == votes) }
		for _, n := range c.nodes {
			n.input = votes.Value
		}
		c.boot()
		if d := c.agree(time.Hour); d.Iteration == 1 || !short.Load() {
			t.Errorf("decided in iteration %d; the short draw was reported: %t", d.Iteration, short.Load())
		}
		if !slices.ContainsFunc(c.nodes, func(n *node) bool { return len(n.attempts()) > len(n.sent) }) {
			t.Error("no lost draw is in a journal")
		}
	})
}

func TestOneKeyOnTwoMachines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, eligibility.PartialSync, 4)
		twin := c.add(0, 1)
		var told atomic.Int32
		twin.hooks.Abstained = func(string) { told.Add(1) }
		c.boot()
		c.agree(time.Minute)
		for _, n := range []*node{c.nodes[0], twin} {
			reason := n.engine.Progress().Abstained
			if !strings.Contains(reason, "another machine") || n.voter.Halted() != reason || n.decision == nil {
				t.Errorf("abstained for %q, halted for %q, decided %v", reason, n.voter.Halted(), n.decision)
			}
			if slices.ContainsFunc(n.attempts(), func(a consensus.Claim) bool { return a.Kind >= consensus.Vote }) {
				t.Errorf("it went on to attempt %v", n.attempts())
			}
		}
		if told.Load() != 1 {
			t.Errorf("the hook was called %d times", told.Load())
		}
	})
}

func TestASynchronousNodeThatStartsLateOnlyListens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, eligibility.Sync, 3)
		late := c.nodes[1]
		var lateTickets atomic.Int32
		late.hooks.Late = func(v []consensus.Verified) { lateTickets.Add(int32(len(v))) }
		c.nodes[0].boot()
		c.nodes[2].boot()
		c.until(step+hop, "in the second round", func() bool { return time.Since(c.start) >= step })
		late.boot()
		c.agree(time.Minute)
		if reason := late.engine.Progress().Abstained; !strings.Contains(reason, "late") || late.writes > 0 || lateTickets.Load() != 2 {
			t.Errorf("abstained for %q, with %d writes and %d late tickets", reason, late.writes, lateTickets.Load())
		}
	})
}

func TestPhaseKingGivesUpAfterARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newCluster(t, eligibility.PhaseKing, 4).nodes[0]
		n.boot()
		if n.stop(); !errors.Is(n.err, context.Canceled) {
			t.Errorf("stopping gave %v", n.err)
		}
		if n.boot(); !errors.Is(n.err, engine.ErrUndecided) {
			t.Errorf("the restart gave %v", n.err)
		}
	})
}
