package engine_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// ranked lists the nodes that win a proposal in iteration 1, the best first.
func (c *cluster) ranked() (nodes []*node) {
	held := consensus.NewTally(c.setup)
	for _, n := range c.nodes {
		if v, won := n.drawer().Draw(claimOf(consensus.Propose, 1, 0)); won {
			held.Add(v, 1)
		}
	}
	for _, p := range held.Proposals(1) {
		nodes = append(nodes, c.nodes[p.Sender()])
	}
	return nodes
}

func (n *node) drawer() consensus.Drawer {
	return consensus.Drawer{Setup: n.setup, Self: keys.Index(n.index), Prover: n.setup.Lottery.NewProver(secretOf(n.index))}
}

// tell gives every node that is up a ticket of n, which is not.
func (n *node) tell(claim consensus.Claim, block []byte) {
	v, _ := n.drawer().Draw(claim)
	for _, to := range n.nodes {
		if to.pool == nil {
			continue
		}
		_, err := to.pool.Deliver(claim, []consensus.Ticket{v.Ticket()})
		if err == nil && block != nil {
			_, err = to.pool.DeliverBlock(claim.Value, block)
		}
		if err != nil {
			n.t.Fatal(err)
		}
	}
}

func valueOf(block []byte) consensus.Value {
	hash, _ := blocks{}.Identify(block)
	return consensus.HashValue(hash)
}

// lazy gives a cluster of ten, with at least five proposers, whose blocks come only when
// they are wanted. It returns the proposers too, the best first.
func lazy(t *testing.T) (*cluster, []*node) {
	c := newCluster(t, eligibility.Chain, 10)
	for c.lazy = true; len(c.ranked()) < 5; {
		c.setup.Instance++
	}
	return c, c.ranked()
}

func TestAHealthyNetworkFetchesOneBlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := lazy(t)
		c.boot()
		d := c.agree(time.Minute)
		for _, n := range c.nodes {
			if len(n.wants) > 1 || d.Iteration != 1 {
				t.Errorf("node %d asked for %d blocks in %d iterations", n.index, len(n.wants), d.Iteration)
			}
		}
	})
}

func TestARunnerUpIsDecidedInTheSameIteration(t *testing.T) {
	for _, fault := range []string{"missing", "someone else's"} {
		for faulty := 1; faulty <= 3; faulty++ {
			t.Run(fmt.Sprint(faulty, " ", fault), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					c, ranked := lazy(t)
					for _, n := range c.nodes {
						if !slices.Contains(ranked[:faulty], n) {
							n.boot()
						}
					}
					for _, n := range ranked[:faulty] {
						block := []byte{99, byte(n.index)}
						claim := consensus.Claim{Kind: consensus.Propose, Iteration: 1, Value: valueOf(block)}
						if fault == "missing" {
							block = nil
						}
						n.tell(claim, block)
					}
					c.nodes = slices.DeleteFunc(c.nodes, func(n *node) bool { return n.pool == nil })
					// Runners-up are passed on only once the iteration is slow.
					c.passes = func(int, int, consensus.Claim) bool { return time.Since(c.start) > 2*step }
					if d := c.agree(time.Minute); d.Iteration != 1 || int(d.Block[0]) != ranked[faulty].index {
						t.Errorf("decided on the block of %d in iteration %d, where %d was next", d.Block[0], d.Iteration, ranked[faulty].index)
					}
				})
			})
		}
	}
}

// sameBlock builds one block for ever, and refuses it for now at first.
type sameBlock struct {
	blocks
	checks *int
}

func (sameBlock) Build(context.Context) ([]byte, error) { return []byte{0}, nil }

func (b sameBlock) Check(context.Context, []byte) (consensus.Verdict, error) {
	*b.checks++
	return consensus.Verdict{Valid: *b.checks > 1, Provisional: *b.checks == 1}, nil
}

func TestAProvisionalRefusalLastsOneIteration(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, checks := newCluster(t, eligibility.Chain, 1).nodes[0], 0
		e, err := engine.New(engine.Config{
			Setup: n.setup, Voter: engine.NewVoter(n.setup.Lottery, secretOf(0)), Network: n, Journal: n, Blocks: sameBlock{checks: &checks},
		})
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		e.Begin(consensus.Value{})
		if d, err := e.Run(ctx); err != nil || d.Iteration != 2 || checks != 2 {
			t.Errorf("decided in iteration %d after %d checks: %v", d.Iteration, checks, err)
		}
	})
}

func TestASlowBuildHoldsUpNoCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, eligibility.Chain, 4)
		slow, committed := c.nodes[0], make(chan time.Duration, 1)
		slow.building, slow.hooks.Attempted = 20*step, func(claim consensus.Claim, _ bool) {
			if claim.Kind == consensus.Commit {
				committed <- time.Since(c.start)
			}
		}
		c.boot()
		if d := c.agree(time.Hour); d.Iteration != 1 || len(committed) == 0 || <-committed > 2*step {
			t.Errorf("it was late with its Commit, and the decision came in iteration %d", d.Iteration)
		}
	})
}

func TestBlocksThatAllComeLateServeALaterIteration(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, eligibility.Chain, 4)
		for _, n := range c.nodes {
			n.building = 5*step + step/2 // past the time-out
		}
		c.boot()
		if d := c.agree(time.Hour); d.Iteration != 2 {
			t.Errorf("decided in iteration %d", d.Iteration)
		}
	})
}
