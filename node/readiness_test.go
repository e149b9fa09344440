package node

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
)

func TestReadinessOfAgreements(t *testing.T) {
	inCluster(t, 4, psync, func(c *cluster) {
		c.start(0)
		wantText(c.t, c.untilNotReady(0, "isolated").Reason, "no decision since the node started")

		// Two nodes look well until an instance shows otherwise.
		c.start(1)
		c.untilReady(0)
		c.give(0, 1, 1)
		c.give(1, 1, 1)
		wantText(c.t, c.untilNotReady(0, "no quorum").Reason, "instance 1")

		c.start(2, 3)
		c.agreed(1)
		time.Sleep(time.Minute)
		if s := c.members[0].Status(); !s.Ready {
			c.t.Errorf("an idle network is not ready: %s", s.Reason)
		}
		c.stop(2, 3)
		wantText(c.t, c.untilNotReady(0, "no quorum").Reason, "it takes 3 validators", "the last decision was 1m0s ago")
		c.start(2)
		c.untilReady(0)
	})
}

func TestReadinessOfAChain(t *testing.T) {
	inCluster(t, 4, blocks, func(c *cluster) {
		c.startAll()
		c.untilReady(0)
		c.isolate(0)
		wantText(c.t, c.untilNotReady(0, "isolated").Reason, "the last decision was")
		c.rejoin(0)
		c.untilReady(0)
		c.stop(2, 3)
		wantText(c.t, c.untilNotReady(0, "no quorum").Reason, "height", "the last decision was")
		c.start(2)
		c.untilReady(0)
	})
}

func TestALoneValidatorIsReady(t *testing.T) {
	inCluster(t, 1, psync, func(c *cluster) {
		c.start(0)
		c.untilReady(0)
	})
}

// With three of four running, every decision needs the node whose clock is wrong.
func TestAWrongClock(t *testing.T) {
	for _, o := range []genesis.Options{psync, blocks} {
		t.Run(string(o.Protocol), func(t *testing.T) {
			inCluster(t, 4, o, func(c *cluster) {
				var offset atomic.Int64
				c.members[0].cfg.now = func() time.Time { return time.Now().Add(time.Duration(offset.Load())) }
				c.start(0, 1, 2)
				for _, step := range []struct {
					offset  time.Duration
					warning string
				}{{30 * time.Second, "30.0 s ahead"}, {-30 * time.Second, "30.0 s behind"}} {
					offset.Store(int64(step.offset))
					k := c.members[0].Status().Height + 3
					if o.Protocol == eligibility.Chain {
						c.sameBlock(k)
					} else {
						for i := range 3 {
							c.give(i, k, consensus.Bit(i%2))
						}
						c.agreed(k)
					}
					time.Sleep(10 * time.Second)
					wantText(c.t, c.members[0].Status().Warnings, step.warning)
				}
				wantText(c.t, c.members[0].log, "30.0 s ahead")
			})
		})
	}
}

func TestSyncIsNotReadyOnAWrongClock(t *testing.T) {
	inCluster(t, 3, lockstep, func(c *cluster) {
		c.members[0].cfg.now = func() time.Time { return time.Now().Add(3 * time.Second) }
		c.startAll()
		c.untilNotReady(0, "3.0 s ahead")
	})
}
