package engine_test

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
)

// Rewrite is part of engine.Rewriter.
func (n *node) Rewrite(instance consensus.Instance, records []consensus.Record) error {
	n.mu.Lock()
	n.disk = nil
	n.mu.Unlock()
	return n.Append(instance, records)
}

func (c *cluster) reach(r consensus.Iteration) {
	c.t.Helper()
	c.until(time.Hour, fmt.Sprint("in iteration ", r), func() bool {
		return !slices.ContainsFunc(c.nodes, func(n *node) bool { return n.engine.Progress().Iteration < r })
	})
}

func (c *cluster) reboot() {
	for _, n := range c.nodes {
		n.stop()
	}
	c.boot()
}

// hide runs three of four nodes to iteration 20, where each is restarted, with no Vote or
// Commit getting through. It returns the certificate that the Votes of iteration r make.
// With reveal, that reaches node 0 in time, which then locks.
func hide(t *testing.T, r consensus.Iteration, reveal bool) (*cluster, consensus.Certificate) {
	c := newCluster(t, eligibility.Chain, 4)
	c.setup.Timing.Cap, c.padding, c.nodes = step, 100_000, c.nodes[:3]
	c.passes = func(_, _ int, claim consensus.Claim) bool { return claim.Kind < consensus.Vote }
	c.boot()
	var votes consensus.Certificate
	c.until(time.Hour, "voted", func() bool {
		votes.Tickets = nil
		for _, n := range c.nodes {
			for _, v := range n.sent {
				if v.Claim().Kind == consensus.Vote && v.Claim().Iteration == r {
					votes.Claim, votes.Tickets = v.Claim(), append(votes.Tickets, v.Ticket())
				}
			}
		}
		return len(votes.Tickets) == 3
	})
	if reveal {
		wantCounted(t, 2)(c.nodes[0].pool.DeliverCertificate(votes))
	}
	c.reach(20)
	c.reboot()
	return c, votes
}

func TestALockedBlockOutlivesALongStallAndARestartOfAll(t *testing.T) {
	for _, r := range []consensus.Iteration{1, consensus.BindingIterations, consensus.BindingIterations + 1} {
		synctest.Test(t, func(t *testing.T) {
			c, votes := hide(t, r, true)
			for _, n := range c.nodes {
				if size := len(slices.Concat(n.disk...)); size > 11*c.padding {
					t.Errorf("node %d has a journal of %d bytes", n.index, size)
				}
			}
			c.passes = nil
			if d := c.agree(time.Minute); d.Value != votes.Claim.Value {
				t.Errorf("decided %s, with a lock on %s", d.Value, votes.Claim)
			}
		})
	}
}

// The certificate holds each node's own ticket, which it has dropped and must not take for a twin's.
func TestACertificateThatComesToLightLateStopsNothing(t *testing.T) {
	for r, kept := range map[consensus.Iteration]bool{consensus.BindingIterations: true, consensus.BindingIterations + 1: false} {
		synctest.Test(t, func(t *testing.T) {
			c, votes := hide(t, r, false)
			for _, n := range c.nodes {
				wantCounted(t, 0)(n.pool.Deliver(votes.Claim, votes.Tickets))
				wantCounted(t, 3)(n.pool.DeliverCertificate(votes))
				if (n.pool.Block(votes.Claim.Value) != nil) != kept || n.voter.Halted() != "" {
					t.Errorf("node %d is wrong to keep or drop the block of %s, or has halted: %q", n.index, votes.Claim, n.voter.Halted())
				}
			}
			c.reach(21)
			c.passes = func(_, _ int, claim consensus.Claim) bool { return claim.Iteration >= 21 }
			if d := c.agree(time.Minute); (d.Value == votes.Claim.Value) != kept || d.Iteration != 21 {
				t.Errorf("after %s, decided %s in iteration %d", votes.Claim, d.Value, d.Iteration)
			}
		})
	}
}

// Node 0 has voted for another block, and is the only one to lock.
func TestALateLockJournalsItsBlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const r = consensus.BindingIterations + 1
		c := newCluster(t, eligibility.Chain, 4)
		c.setup.Timing.Cap, c.lazy = step, true
		c.passes = func(from, to int, claim consensus.Claim) bool {
			return claim.Kind == consensus.Status || claim.Kind == consensus.Propose && from > 0 && to > 0 ||
				claim.Kind == consensus.Vote && claim.Iteration == r && to == 0
		}
		c.boot()
		c.reach(20)
		attempts := c.nodes[0].attempts()
		i := slices.IndexFunc(attempts, func(a consensus.Claim) bool { return a.Kind == consensus.Commit })
		if i < 0 || slices.Contains(attempts, consensus.Claim{Kind: consensus.Vote, Iteration: r, Value: attempts[i].Value}) {
			t.Fatalf("node 0 attempted %v", attempts)
		}
		c.reboot()
		for _, n := range c.nodes {
			if held := n.pool.Block(attempts[i].Value) != nil; held != (n.index == 0) {
				t.Errorf("node %d holds the locked block: %t", n.index, held)
			}
		}
		c.nodes[3].stop()
		c.nodes, c.passes = c.nodes[:3], nil
		if d := c.agree(time.Minute); d.Value != attempts[i].Value {
			t.Errorf("decided %s, after %s", d.Value, attempts[i])
		}
	})
}

func TestAStalledInstanceKeepsFewTickets(t *testing.T) {
	onBitsAndBlocks(t, func(t *testing.T, c *cluster) {
		c.setup.Timing.Cap = step
		c.passes = func(_, _ int, claim consensus.Claim) bool { return claim.Kind != consensus.Commit }
		c.boot()
		c.reach(20)
		for _, count := range c.nodes[0].engine.Progress().Counts {
			if count.Claim.Iteration < 12 && (count.Claim.Kind != consensus.Input || count.Seats < count.Needed) {
				t.Fatalf("in iteration 20 it holds %s", count.Claim)
			}
		}
		c.passes = nil
		c.agree(time.Minute)
	})
}
