package txs

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

func countIn(runs []engine.TxRun) (txs int) {
	for _, run := range runs {
		txs += len(run.Txs)
	}
	return txs
}

func TestAStrangerPaysForALongTransactionHoweverLongThatTakes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := New(Config{
			Table: peerstest.NewTable(peers.Config{}), Counters: new(counters.Set),
			Receive: func(_ peer.ID, _ bool, run engine.TxRun) engine.TxRun { return run },
		})
		start := time.Now()
		if fresh, err := g.deliverInChunks(t.Context(), "a", false, engine.TxRun{Txs: [][]byte{make([]byte, 16<<20)}}); err != nil || countIn(fresh) != 1 || time.Since(start) < 2*strangerWait {
			t.Errorf("after %s it took %d: %v", time.Since(start), countIn(fresh), err)
		}
		short := slices.Repeat([][]byte{{1}}, 100_000)
		if fresh, err := g.deliverInChunks(t.Context(), "b", false, engine.TxRun{Txs: short}); !errors.Is(err, errOverShare) || countIn(fresh) > len(short)/2 {
			t.Errorf("of a flood it took %d: %v", countIn(fresh), err)
		}
	})
}

func TestFriendsWithLittleMeritShareOneRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ids, group := []peer.ID{"proven", "a", "b", "c"}, tasks.New()
		defer group.Stop()
		table, taken := peerstest.NewTable(peers.Config{MeritFriends: 4}, ids...), map[peer.ID]*atomic.Int64{}
		for i, p := range ids {
			table.Credit(p, []float64{5, 1, 1, 1}[i])
			taken[p] = new(atomic.Int64)
		}
		g := New(Config{Table: table, Tasks: group, Counters: new(counters.Set), Receive: func(from peer.ID, _ bool, run engine.TxRun) engine.TxRun {
			taken[from].Add(int64(len(run.Txs)))
			return engine.TxRun{}
		}})
		const count = 200_000
		bundle := message.EncodeBundle(1, engine.TxRun{Txs: slices.Repeat([][]byte{{1}}, count/100)})
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		var flood sync.WaitGroup
		for i, p := range ids {
			flood.Go(func() {
				for n := range byte(100) {
					_ = g.deliver(ctx, p, consensus.Hash{byte(i), n}, bundle, map[peer.ID]bool{p: true})
				}
			})
		}
		flood.Wait()
		if others := taken["a"].Load() + taken["b"].Load() + taken["c"].Load(); taken["proven"].Load() != count || others < 15_000 || others > 40_000 {
			t.Errorf("in ten seconds the proven friend brought %d, and the others %d", taken["proven"].Load(), others)
		}
	})
}
