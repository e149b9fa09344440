package distance

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

// sampled describes a chain whose nodes find each other through the first.
func sampled(validators int, corrupt string, delay func(a, b int) time.Duration) layout {
	return layout{
		validators: validators, delay: delay, corrupt: must.Get(eligibility.ParseShare(corrupt)), joinPause: 50 * ms,
		adjust: func(n *network, i int, cfg *node.Config) {
			if cfg.Network.Static = nil; i > 0 {
				cfg.Network.Bootstrap = []multiaddr.Multiaddr{n.addr(0)}
			}
		},
	}
}

// withFreeRiders makes every fifth host one.
func withFreeRiders(t *testing.T, l layout) layout {
	adjust, withheld := l.adjust, new(atomic.Int64)
	t.Cleanup(func() {
		if withheld.Load() == 0 {
			t.Error("the free riders withheld nothing")
		}
	})
	l.adjust = func(n *network, i int, cfg *node.Config) {
		if adjust(n, i, cfg); i%5 == 4 {
			cfg.Network.Host = freeRider{cfg.Network.Host, keys.Index(i), withheld}
		}
	}
	return l
}

// trimBootstrapPeer keeps only its mesh, much as it would itself on a host of its own. Connected to
// all, it would be a shortcut. The others call it again until they have friends.
func (n *network) trimBootstrapPeer() {
	ctx, cancel := context.WithTimeout(n.t.Context(), 10*time.Minute)
	defer cancel()
	if n.nodes[0].WaitFor(ctx, settling/4) != nil {
		return // the wait for the blocks reports it
	}
	for _, p := range n.nodes[0].Status().PeerList {
		if !p.Mesh {
			_ = n.hosts[0].Network().ClosePeer(p.ID)
		}
	}
}

// blockTime fails the test unless the mean is within the limit.
func blockTime(t *testing.T, l layout, blocks int, most time.Duration) time.Duration {
	took := mean(blockTimes(t, l, blocks))
	if took > most {
		t.Errorf("that is over %s", most)
	}
	return took
}

// blockTimes fails the test unless the committee is sampled.
func blockTimes(t *testing.T, l layout, blocks int) (intervals []time.Duration) {
	run(t, l, func(n *network) {
		c := n.genesis.Committee
		if !c.Sampled() {
			t.Fatalf("everyone votes: %+v", c)
		}
		var trimming sync.WaitGroup
		defer trimming.Wait()
		trimming.Go(n.trimBootstrapPeer)
		intervals = n.intervals(blocks)
		if peers := len(n.hosts[0].Network().Peers()); peers > max(len(n.hosts)/8, 30) {
			t.Errorf("the bootstrap peer has %d peers again", peers)
		}
		t.Logf("a quorum of %d in %d of %d: a block in %s: %v", c.Quorum, c.Size, c.Nodes, mean(intervals), intervals)
	})
	return intervals
}

func TestASmallSampledChainBearsFreeRiders(t *testing.T) {
	l := withFreeRiders(t, sampled(40, "1/40", uniform(50*ms)))
	l.security = 30
	// The median, since a short committee or a draw with no proposer now and then costs an iteration.
	if median := slices.Sorted(slices.Values(blockTimes(t, l, 41)))[20]; median > 10*50*ms {
		t.Errorf("the median block took %s", median)
	}
}

func TestALargeSampledChain(t *testing.T) {
	if !long() {
		t.Skip("a measurement of some minutes; set TOMBOLA_LONG=1")
	}
	const validators, blocks, delay = 500, 12, 50 * ms
	t.Run("equal delays", func(t *testing.T) {
		l := sampled(validators, "1/10", uniform(delay))
		blockTime(t, withFreeRiders(t, l), blocks, blockTime(t, l, blocks, 20*delay)*3/2)
	})
	t.Run("ten regions", func(t *testing.T) { blockTime(t, sampled(validators, "1/10", regionDelay), blocks, 1250*ms) })
}
