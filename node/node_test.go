package node

import (
	"context"
	"net"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/goleak"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/p2p"
)

// onLoopback starts a node on a real socket, with a static link to each of the others.
func onLoopback(t testing.TB, cfg Config, others []*Node) *Node {
	t.Helper()
	cfg.UnsafeNoSync = true
	cfg.Network = p2p.Config{Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}}
	for _, other := range others {
		cfg.Network.Static = append(cfg.Network.Static, other.Addrs()...)
	}
	n, err := Start(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	return n
}

func agreeAll(t testing.TB, nodes []*Node, k consensus.Instance) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var wg sync.WaitGroup
	for _, n := range nodes {
		wg.Go(func() {
			if d, err := n.Agree(ctx, k, 1); err != nil || d.Value != 1 {
				t.Errorf("instance %d: %+v, %v", k, d, err)
			}
		})
	}
	wg.Wait()
}

func TestTenNodesInOneProcess(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	g := genesisOf(10, genesis.Options{Protocol: eligibility.PartialSync, Timing: consensus.Timing{Step: 200 * time.Millisecond}})
	registry := prometheus.NewRegistry()
	var configs []Config
	for i := range 10 {
		labelled := prometheus.WrapRegistererWith(prometheus.Labels{"node": strconv.Itoa(i)}, registry)
		configs = append(configs, Config{Genesis: g, Key: secretOf(i), DataDir: t.TempDir(), Metrics: labelled})
	}
	for k := range consensus.Instance(2) {
		var nodes []*Node
		for _, cfg := range configs {
			nodes = append(nodes, onLoopback(t, cfg, nodes))
		}
		agreeAll(t, nodes, k)
		counted := 0
		for _, family := range must.Get(registry.Gather()) {
			for _, m := range family.GetMetric() {
				if family.GetName() == "tombola_decisions_total" && m.GetCounter().GetValue() == 1 {
					counted++
				}
			}
		}
		if counted != 10 {
			t.Errorf("%d nodes count one decision each", counted)
		}
		for _, n := range nodes {
			address, _ := multiaddr.SplitLast(n.Addrs()[0])
			if err := n.Close(); err != nil {
				t.Error(err)
			}
			if listener, err := net.Listen("tcp", must.Get(manet.ToNetAddr(address)).String()); err != nil {
				t.Errorf("the port is still held: %v", err)
			} else {
				_ = listener.Close()
			}
			wantText(t, n.Status().Reason, "stopped")
		}
		if left := must.Get(registry.Gather()); len(left) > 0 {
			t.Errorf("%d metrics are still registered", len(left))
		}
	}
}

func TestStartRefusals(t *testing.T) {
	for cause, cfg := range map[string]Config{
		"genesis.New":          {Genesis: new(genesis.Genesis), DataDir: t.TempDir()},
		"needs a data folder":  {Genesis: genesisOf(1, psync)},
		"needs an application": {Genesis: genesisOf(1, blocks), DataDir: t.TempDir()},
		"needs a chain":        {Genesis: genesisOf(1, psync), DataDir: t.TempDir(), App: kv.New()},
		"cannot look for":      {Genesis: genesisOf(1, psync), DataDir: t.TempDir(), Network: p2p.Config{MinPeers: 9, MaxPeers: 1}},
	} {
		for range 2 { // a refusal leaves no lock behind
			_, err := Start(t.Context(), cfg)
			wantText(t, err, cause)
		}
	}
}

func TestASlowSubscriberIsDropped(t *testing.T) {
	var n Node
	slow := n.Subscribe(t.Context())
	for k := range consensus.Instance(eventBuffer + 10) {
		n.feed.publish(Event{Height: k})
	}
	var next consensus.Instance
	for e := range slow {
		if e.Height != next {
			t.Fatalf("event %d came in place of %d", e.Height, next)
		}
		next++
	}
	if recent := n.feed.latest(); next != eventBuffer || len(recent) != recentEvents || recent[0].Height != eventBuffer+9 {
		t.Errorf("got %d events, and the recent ones are %v", next, recent)
	}
}
