package chain_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
)

// lone is a validator with no others and hardly a pause, on files, so that only the
// driver's own work is left.
func lone(b *testing.B, app func() chain.Application) *node {
	g := newGenesis(b, 1, func(o *genesis.Options) { o.Chain.BlockInterval = time.Millisecond })
	return newCluster(b, g).add(chaintest.Secret(0), b.TempDir(), func(cfg *chain.Config) { cfg.App = app() }).start()
}

func batchOf(first, count int) [][]byte {
	txs := make([][]byte, count)
	for i := range txs {
		txs[i] = fmt.Appendf(make([]byte, 0, 250), "%012d=%237d", first+i, i)
	}
	return txs
}

func kvOnDisk(b *testing.B) chain.Application {
	app := must.Get(kv.Open(filepath.Join(b.TempDir(), "kv.db")))
	b.Cleanup(func() { _ = app.Close() })
	return app
}

// One operation takes 4,000 transactions of 250 bytes from the mempool into the state.
func BenchmarkTransactions(b *testing.B) {
	app := kvOnDisk(b)
	n, sent := lone(b, func() chain.Application { return app }), 0
	b.ReportAllocs()
	for ; b.Loop(); sent += 4000 {
		txs := batchOf(sent, 4000)
		if err := errors.Join(n.Add(b.Context(), txs[1:]...)...); err != nil {
			b.Fatal(err)
		}
		n.submit(txs[0])
	}
	b.ReportMetric(float64(sent)/b.Elapsed().Seconds(), "tx/s")
}

// The live heap after 1,000 blocks and after 10,000, with ten transactions in each.
func BenchmarkMemoryOverBlocks(b *testing.B) {
	for b.Loop() {
		n := lone(b, func() chain.Application { return &counter{} })
		for sent, heights := 0, []consensus.Instance{1000, 10_000}; len(heights) > 0; sent += 10 {
			n.Add(b.Context(), batchOf(sent, 10)...)
			if err := n.WaitFor(b.Context(), n.Status().Height+1); err != nil {
				b.Fatal(err)
			}
			if n.Status().Height >= heights[0] {
				var stats runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&stats)
				b.ReportMetric(float64(stats.HeapAlloc)/1e6, fmt.Sprint("MB@", heights[0]))
				heights = heights[1:]
			}
		}
		n.stop()
	}
}

// One operation verifies, stores and applies 512 blocks of four validators, with syncs.
func BenchmarkImport(b *testing.B) {
	g := newGenesis(b, 4, func(o *genesis.Options) { o.Chain.BlockInterval = 0 })
	c := running(b, g, nil)
	c.nodes[0].reach(512)
	var records [][]byte
	for height := range consensus.Instance(512) {
		records = append(records, must.Get(c.nodes[0].Export(height+1)))
	}
	for _, n := range c.nodes {
		n.stop()
	}
	for b.Loop() {
		d := must.Get(chain.New(context.Background(), chain.Config{Genesis: g, App: kv.New(), Path: filepath.Join(b.TempDir(), "blocks.db")}))
		if err := errors.Join(d.Import(1, records), d.WaitFor(b.Context(), 512), d.Close()); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(512*b.N)/b.Elapsed().Seconds(), "blocks/s")
}
