package distance

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

func TestABlockTakesThreeDelays(t *testing.T) {
	sizes, blocks := []int{4, 16}, 40
	if long() {
		sizes, blocks = append(sizes, 64, 100), 60
	}
	for _, validators := range sizes {
		t.Run(fmt.Sprint(validators), func(t *testing.T) {
			run(t, layout{validators: validators, delay: uniform(50 * ms)}, func(n *network) {
				for i, delay := range []time.Duration{50 * ms, 5 * ms, 150 * ms, 5 * ms, 50 * ms, 150 * ms} {
					if i == 3 {
						n.kill((validators - 1) / 3)
					}
					n.setDelay(delay)
					n.expect([]string{"all alive", "a third dead"}[i/3], blocks, delay, 3.5)
				}
			})
		})
	}
}

func TestSkewedStakesAreAsFastAndAuthorTheirShare(t *testing.T) {
	for _, stakes := range [][]keys.Stake{{60, 20, 10, 10}, {50, 20, 15, 15}, {40, 20, 20, 20}} {
		run(t, layout{validators: 4, stakes: stakes, delay: uniform(50 * ms)}, func(n *network) {
			n.expect(fmt.Sprint(stakes), 200, 50*ms, 3.5)
			authors := n.authors()
			if t.Logf("the authors were %v", authors); authors[0] > 2*int(stakes[0])+20 || authors[3] < 10 {
				t.Error("that is unfair")
			}
		})
	}
}

// A quorum is 5 ms apart, and needs neither of the last two validators.
func TestFarValidatorsAuthorIfThereIsAnIntervalOrProposersAreSecret(t *testing.T) {
	delay := func(_, b int) time.Duration { return []time.Duration{5 * ms, 20 * ms}[b/5] }
	for name, l := range map[string]layout{
		"an interval": {validators: 7, delay: delay, interval: time.Second},
		"secret":      {validators: 7, delay: delay, adjust: func(_ *network, _ int, cfg *node.Config) { cfg.SecretProposers = true }},
	} {
		run(t, l, func(n *network) {
			n.intervals(50)
			if authors := n.authors(); authors[5]+authors[6] < 7 {
				t.Errorf("with %s the authors were %v", name, authors)
			}
		})
	}
}

func TestPeersThatMetThroughOneAreAsFast(t *testing.T) {
	run(t, layout{validators: 16, delay: uniform(50 * ms), adjust: func(n *network, i int, cfg *node.Config) {
		if cfg.Network.Static = nil; i > 0 {
			cfg.Network.Bootstrap = []multiaddr.Multiaddr{n.addr(0)}
		}
	}}, func(n *network) { n.expect("bootstrapped", 40, 50*ms, 3.5) })
}

// The hidden validator is needed, as another is dead, and only the sentry reaches it.
func TestASentryCostsOneHopEachWay(t *testing.T) {
	const delay, near, hidden, sentry = 50 * ms, 5 * ms, 2, 4
	run(t, layout{validators: 4, sentries: 1, delay: func(a, b int) time.Duration {
		if a == hidden && b == sentry {
			return near
		}
		return delay
	}, adjust: func(n *network, i int, cfg *node.Config) {
		c := &cfg.Network
		switch i {
		case hidden:
			c.Static, c.NoDiscovery = []multiaddr.Multiaddr{n.addr(sentry)}, true
		case sentry:
			c.Private = []peer.ID{n.id(hidden)}
		default:
			c.Static = slices.DeleteFunc(c.Static, n.addr(hidden).Equal)
		}
	}}, func(n *network) {
		n.machines[3].Crash(true)
		n.expect("behind a sentry", 40, delay+near, 3.05)
	})
}

func TestSecretProposersCostAWindow(t *testing.T) {
	run(t, layout{validators: 16, delay: uniform(50 * ms), adjust: func(_ *network, _ int, cfg *node.Config) { cfg.SecretProposers = true }},
		func(n *network) {
			if got := mean(n.intervals(40)); got < 350*ms || got > 375*ms {
				t.Errorf("a block took %s", got)
			}
		})
}

// Those who announce nothing hold half of the stake, as in the middle of an upgrade.
func TestNoIterationIsLostWhereHalfAnnounce(t *testing.T) {
	run(t, layout{validators: 8, delay: uniform(50 * ms), adjust: func(_ *network, i int, cfg *node.Config) { cfg.SecretProposers = i%2 == 0 }},
		func(n *network) { n.expect("half announce", 40, 50*ms, 7.5) }) // the genesis's window is five delays
}

func TestABlockIntervalAddsNothingElse(t *testing.T) {
	run(t, layout{validators: 16, delay: uniform(50 * ms), interval: time.Second}, func(n *network) {
		if got := mean(n.intervals(20)) - time.Second; got > 175*ms {
			t.Errorf("a block took %s past the interval", got)
		}
	})
}

// In the end the first two validators cannot reach each other, and all that live are needed.
func TestRelayingOnlyFillsGaps(t *testing.T) {
	const delay = 50 * ms
	run(t, layout{validators: 7, delay: uniform(delay)}, func(n *network) {
		bytes := func() int64 {
			before := n.machines[0].Sent()
			n.intervals(20)
			return n.machines[0].Sent() - before
		}
		n.intervals(1)
		direct := bytes()
		n.kill(2)
		n.net.SetLink(n.machines[0], n.machines[1], virtualnet.Link{State: virtualnet.Refusing})
		if median := slices.Sorted(slices.Values(n.intervals(20)))[10]; median > 10*delay {
			t.Errorf("with a link down, the median block took %s", median)
		}
		// A Vote, a Commit and a candidacy for each peer, and a share of the proposals.
		perPeer := direct / 40 / 6
		if t.Logf("with all links up, each peer was sent %d bytes a block", perPeer); perPeer > 900 {
			t.Error("that is too many")
		}
	})
}

// A slowBuilder notes the heights at which it was asked for a block.
type slowBuilder struct {
	app
	mu    sync.Mutex
	asked []consensus.Instance
	over  chan struct{}
}

func (a *slowBuilder) Build(_ context.Context, draft *chain.Block, _ int) ([][]byte, error) {
	a.mu.Lock()
	a.asked = append(a.asked, draft.Height)
	a.mu.Unlock()
	select {
	case <-time.After(2 * time.Second):
	case <-a.over:
	}
	return draft.Txs, nil
}

func TestASlowBuilderCostsTheOthersAShortWait(t *testing.T) {
	const delay = 50 * ms
	slow := new(slowBuilder)
	run(t, layout{validators: 4, delay: uniform(delay), adjust: func(_ *network, i int, cfg *node.Config) {
		if i == 3 {
			cfg.App, slow.over = slow, make(chan struct{})
		}
	}}, func(n *network) {
		defer close(slow.over)
		intervals := n.intervals(100)
		slow.mu.Lock()
		defer slow.mu.Unlock()
		t.Logf("it was first at %v; a block took %s, and at most %s", slow.asked, mean(intervals), slices.Max(intervals))
		if slices.Max(intervals) <= 4*delay || slices.Max(intervals) > 6*delay {
			t.Error("it was never first, or the others waited over three delays for it")
		}
	})
}

func TestABurstOfTransactionsCrossesEachLinkOnce(t *testing.T) {
	const validators, each, size = 4, 4000, 250
	run(t, layout{validators: validators, delay: uniform(50 * ms), uplink: 100 * virtualnet.Mbps}, func(n *network) {
		n.intervals(1)
		sent := func() (bytes int64) {
			for _, m := range n.machines {
				bytes += m.Sent()
			}
			return bytes
		}
		before, start := sent(), time.Now()
		var clients sync.WaitGroup
		for i, running := range n.nodes {
			clients.Go(func() {
				for k := range each - 1 {
					must.Do(running.Send(n.t.Context(), fmt.Appendf(nil, "%d%*d", i, size-1, k)))
				}
				must.Get(running.Submit(n.t.Context(), fmt.Appendf(nil, "%d%*d", i, size-1, each)))
			})
		}
		clients.Wait()
		took := time.Since(start)
		n.intervals(1)
		copies := float64(sent()-before) / validators / (validators * each * size)
		if t.Logf("final in %s, and each node got %.2f times their size", took, copies); copies > 1 || took > time.Second {
			t.Error("that is too slow, or too many")
		}
	})
}
