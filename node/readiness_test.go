package node

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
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
		c.setInput(0, 1, 1)
		c.setInput(1, 1, 1)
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
	inCluster(t, 2, blocks, func(c *cluster) {
		c.genesis.Validators[0].Stake, c.genesis.Start = 9, time.Now().Add(time.Minute)
		c.genesis.Committee = c.genesis.Committee.For(10)
		if err := c.genesis.Validate(); err != nil {
			c.t.Fatal(err)
		}
		c.start(0)
		c.untilNotReady(0, "the chain starts at")
		c.untilReady(0)
	})
}

// absent is an application whose process can go away, and come back empty.
type absent struct {
	*kv.App
	away atomic.Bool
}

func (a *absent) Start(ctx context.Context, g *genesis.Genesis) (chain.State, error) {
	for a.away.Load() && ctx.Err() == nil {
		time.Sleep(time.Second)
	}
	a.App = kv.New()
	return a.App.Start(ctx, g)
}

// AnyoneMayChangeValidators is called beside Start, which replaces the App.
func (*absent) AnyoneMayChangeValidators() bool { return false }

func (a *absent) Apply(ctx context.Context, b *chain.Block) (chain.Outcome, error) {
	if a.away.Load() {
		return chain.Outcome{}, chain.ErrInterrupted
	}
	return a.App.Apply(ctx, b)
}

func TestReadinessWhileTheApplicationIsAway(t *testing.T) {
	inCluster(t, 1, blocks, func(c *cluster) {
		app := &absent{App: kv.New()}
		c.members[0].cfg.App = app
		c.start(0)
		c.untilReady(0)
		app.away.Store(true)
		c.untilNotReady(0, "the application is out of reach")
		app.away.Store(false)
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
							c.setInput(i, k, consensus.Bit(i%2))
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
