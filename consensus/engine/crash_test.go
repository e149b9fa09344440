package engine_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
)

var errDisk = errors.New("no space left on device")

// A failed write stops the engine just as a kill would, so this covers both. Node 3
// is down, so nothing is decided without the victim, and the Commits of iteration 1
// are lost, so there are two iterations to die in.
func TestKilledAroundEachJournalWrite(t *testing.T) {
	for _, protocol := range []eligibility.Protocol{eligibility.PartialSync, eligibility.Chain} {
		for _, durable := range []bool{false, true} {
			write, killed := 1, true
			for ; killed && !t.Failed(); write++ {
				t.Run(fmt.Sprintf("%s/write %d/durable %t", protocol, write, durable), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) { killed = killAt(t, protocol, write, durable) })
				})
			}
			if write < 9 {
				t.Errorf("%s wrote only %d times", protocol, write-2)
			}
		}
	}
}

func killAt(t *testing.T, protocol eligibility.Protocol, write int, durable bool) (killed bool) {
	c := newCluster(t, protocol, 4)
	c.passes = func(_, _ int, claim consensus.Claim) bool {
		return claim.Kind != consensus.Commit || claim.Iteration > 1
	}
	c.nodes = c.nodes[:3]
	victim := c.nodes[0]
	victim.fault = func(n int) (bool, error) {
		if n == write {
			return durable, errDisk
		}
		return true, nil
	}
	c.boot()
	c.until(time.Minute, "killed", func() bool { return victim.err != nil || victim.decision != nil })
	if victim.decision != nil {
		return false
	}
	if !errors.Is(victim.err, errDisk) {
		t.Fatalf("Run gave %v", victim.err)
	}

	sent, attempts, iteration := victim.sent, victim.attempts(), victim.engine.Progress().Iteration
	victim.input = consensus.BitValue(1) // not what it had
	victim.boot()
	if len(victim.sent) < len(attempts) || len(sent) > 0 && !reflect.DeepEqual(victim.sent[:len(sent)], sent) {
		t.Errorf("having attempted %v and sent %v, it sent %v", attempts, sent, victim.sent)
	}
	if now := victim.engine.Progress().Iteration; durable && now != iteration {
		t.Errorf("it died in iteration %d, and restarted in %d", iteration, now)
	}
	if c.agree(5 * time.Minute); victim.decision == nil || victim.voter.Halted() != "" {
		t.Errorf("it decided %v, and halted for %q", victim.decision, victim.voter.Halted())
	}
	return true
}

func TestEveryNodeKilledWithSomeLocked(t *testing.T) {
	for locked := 1; locked <= 4; locked++ {
		t.Run(fmt.Sprint(locked, " locked"), func(t *testing.T) {
			onBitsAndBlocks(t, func(t *testing.T, c *cluster) {
				c.passes = func(_, to int, claim consensus.Claim) bool {
					return claim.Kind < consensus.Vote || claim.Kind == consensus.Vote && to < locked
				}
				c.padding = 100_000 // so that only a vote journals a block
				c.boot()
				last := func(n *node) consensus.Claim {
					return slices.MaxFunc(append(n.attempts(), consensus.Claim{}), consensus.Claim.Compare)
				}
				c.until(time.Minute, "locked", func() bool {
					return !slices.ContainsFunc(c.nodes[:locked], func(n *node) bool { return last(n).Kind != consensus.Commit })
				})
				lock := last(c.nodes[0])
				for _, n := range c.nodes {
					n.stop()
				}
				// The first iteration's Commits stay lost, so only the locks can carry the value.
				c.passes = func(_, _ int, claim consensus.Claim) bool { return claim.Iteration > 1 || claim.Kind == consensus.Vote }
				c.boot()
				if d := c.agree(time.Minute); d.Value != lock.Value || d.Iteration == 1 {
					t.Errorf("decided %s in iteration %d, after %s", d.Value, d.Iteration, lock)
				}
			})
		})
	}
}

func TestEveryNodeKilledHavingProposed(t *testing.T) {
	for padding, want := range map[int]consensus.Iteration{0: 1, 100_000: 2} {
		synctest.Test(t, func(t *testing.T) {
			c := newCluster(t, eligibility.Chain, 4)
			c.padding = padding
			c.boot()
			for _, n := range c.nodes {
				n.stop()
			}
			c.boot()
			if d := c.agree(time.Minute); d.Iteration != want {
				t.Errorf("with %d bytes of padding, decided in iteration %d", padding, d.Iteration)
			}
		})
	}
}

func TestADamagedJournalMakesNoEngine(t *testing.T) {
	n := newCluster(t, eligibility.PartialSync, 4).nodes[0]
	n.disk = [][]byte{{1, 0xff}}
	if _, err := engine.New(engine.Config{Setup: n.setup, Network: n, Journal: n}); err == nil || !strings.Contains(err.Error(), "restoring instance 1") {
		t.Errorf("got %v", err)
	}
}

type failingBlocks struct {
	blocks
	build, check error
}

func (b failingBlocks) Build(context.Context) ([]byte, error) { return []byte{0}, b.build }

func (b failingBlocks) Check(context.Context, []byte) (consensus.Verdict, error) {
	return consensus.Verdict{Valid: true}, b.check
}

func TestAFailingApplicationStopsTheEngine(t *testing.T) {
	failure := errors.New("the application is gone")
	for proposals, app := range []failingBlocks{{build: failure}, {check: failure}} {
		synctest.Test(t, func(t *testing.T) {
			n := newCluster(t, eligibility.Chain, 1).nodes[0]
			e, err := engine.New(engine.Config{
				Setup: n.setup, Voter: engine.NewVoter(n.setup.Lottery, secretOf(0)), Network: n, Journal: n, Blocks: app,
			})
			if err != nil {
				t.Fatal(err)
			}
			e.Begin(consensus.Value{})
			if _, err := e.Run(t.Context()); !errors.Is(err, failure) || len(n.sent) != proposals {
				t.Errorf("got %v, having sent %v", err, n.sent)
			}
		})
	}
}
