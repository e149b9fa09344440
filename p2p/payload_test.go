package p2p

import (
	"bytes"
	"context"
	"crypto/sha256"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// filler makes blocks that repeat their author's index.
type filler struct{ author, size int }

func (f filler) Build(context.Context) ([]byte, error) {
	return bytes.Repeat([]byte{byte(f.author)}, f.size), nil
}

func (filler) Identify(block []byte) (consensus.Hash, error) { return sha256.Sum256(block), nil }

func (filler) Check(_ context.Context, block []byte) (consensus.Verdict, error) {
	return consensus.Verdict{Valid: true, Author: keys.Index(block[0])}, nil
}

// joinCounted is joinAll on simulated hosts whose bytes are counted together.
func (w *world) joinCounted(count int, cfg Config) (nodes []*Network, bytes *counters.Set) {
	bytes = new(counters.Set)
	for i := range count {
		cfg.Host = w.simulatedHost(i, libp2p.BandwidthReporter(bytes.Bytes()))
		nodes = append(nodes, w.join(i, cfg))
		cfg.Bootstrap = nodes[0].Addrs()
		time.Sleep(50 * time.Millisecond)
	}
	w.awaitPeers(patient, peers.ThinMesh, nodes...)
	time.Sleep(5 * time.Second)
	return nodes, bytes
}

func TestBlockArrivesAboutOnce(t *testing.T) {
	const hosts = 12
	for _, size := range []int{100, 200 << 10} {
		simulate(t, hosts, func(w *world) {
			w.setup.Committee = eligibility.Everyone(eligibility.Chain, hosts, 0)
			w.setup.Timing.Step = 2 * time.Second
			nodes, bytes := w.joinCounted(hosts, Config{MaxBlockSize: size})
			before := bytes.Received.Load()
			var engines []*engine.Engine
			for i, n := range nodes {
				engines = append(engines, w.engine(1, i, n, filler{i, size}))
				engines[i].Begin(consensus.Value{})
			}
			if d := w.decide(engines); len(d.Block) != size || d.Iteration != 1 {
				t.Errorf("decided %d bytes in iteration %d", len(d.Block), d.Iteration)
			}
			if each := int(bytes.Received.Load()-before) / hosts; each > 3*size/2+30_000 {
				t.Errorf("a node received %d bytes for a block of %d", each, size)
			}
		})
	}
}

func TestTransactionsReachEveryNodeOnce(t *testing.T) {
	const hosts, large = 10, 100 << 10
	simulate(t, 1, func(w *world) {
		var mu sync.Mutex
		got := map[int]int{} // by length
		nodes, bytes := w.joinCounted(hosts, Config{MaxBlockSize: large, Transactions: func(txs [][]byte) bool {
			mu.Lock()
			defer mu.Unlock()
			for _, tx := range txs {
				got[len(tx)]++
			}
			return true
		}})
		before := bytes.Received.Load()
		for _, size := range []int{10, large, large + 1} {
			nodes[3].SendTransactions([][]byte{make([]byte, size)})
			time.Sleep(5 * time.Second)
		}
		mu.Lock()
		defer mu.Unlock()
		if got[10] != hosts-1 || got[large] != hosts-1 || got[large+1] != 0 || nodes[3].Stats().Drops.Transactions != 1 {
			t.Errorf("deliveries by size: %v; %+v", got, nodes[3].Stats().Drops)
		}
		if each := (bytes.Received.Load() - before) / hosts; each > 3*large/2 {
			t.Errorf("a node received %d bytes", each)
		}
	})
}

func TestUnwantedTransactionsAreNotRelayed(t *testing.T) {
	simulate(t, 1, func(w *world) {
		var deliveries atomic.Int32
		nodes := w.line(3, Config{MaxBlockSize: 100, Transactions: func([][]byte) bool { deliveries.Add(1); return false }})
		time.Sleep(2 * time.Second)
		nodes[0].SendTransactions([][]byte{{1}})
		if time.Sleep(soon); deliveries.Load() != 1 {
			t.Errorf("%d nodes got it, and only the neighbour should", deliveries.Load())
		}
	})
}
