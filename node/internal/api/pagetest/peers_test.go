package pagetest

import (
	"context"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/internal/api"
)

// A network is real nodes on loopback, of which a test starts as many as it likes.
type network struct {
	genesis *genesis.Genesis
	secrets []keys.Secret
	nodes   []*node.Node
}

func newNetwork(validators int, o genesis.Options) *network {
	n := new(network)
	for i := range validators {
		n.secrets = append(n.secrets, keys.FromSeed([32]byte{byte(i), byte(i >> 8), 1}))
	}
	o.Validators, o.Timing = genesis.ValidatorsOf(nil, n.secrets...), consensus.Timing{Step: 200 * time.Millisecond}
	n.genesis = must.Get(genesis.New(o))
	return n
}

func (n *network) start(t *testing.T, count int) {
	t.Helper()
	for range count {
		cfg := node.Config{Genesis: n.genesis, Key: n.secrets[len(n.nodes)], DataDir: t.TempDir(), UnsafeNoSync: true}
		cfg.Network.Listen = []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}
		for _, other := range n.nodes {
			cfg.Network.Static = append(cfg.Network.Static, other.Addrs()...)
		}
		if n.genesis.Protocol() == eligibility.Chain {
			cfg.App = kv.New()
		}
		started := must.Get(node.Start(t.Context(), cfg))
		t.Cleanup(func() { _ = started.Close() })
		n.nodes = append(n.nodes, started)
	}
}

// give gives each running node an input, and does not wait for the decision.
func (n *network) give(t *testing.T, k consensus.Instance, input consensus.Bit) {
	for _, member := range n.nodes {
		go func() { _, _ = member.Agree(t.Context(), k, input) }() // the page tells the outcome
	}
}

// serve offers a node's API until stop is called.
func serve(t *testing.T, n *node.Node) (url string, stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	listener, ended := must.Get(net.Listen("tcp", "127.0.0.1:0")), make(chan error)
	go func() { ended <- api.Serve(ctx, listener, n, api.Options{}) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return "http://" + listener.Addr().String(), stop
}
