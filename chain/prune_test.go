package chain_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
)

// A keeper is the built-in application with its own word on what to keep.
type keeper struct {
	*kv.App
	from *atomic.Uint64
}

func (k keeper) RetainFrom() consensus.Instance { return consensus.Instance(k.from.Load()) }

// silent hides every optional method.
type silent struct{ chain.Application }

func TestPruningNeverOutrunsTheApplication(t *testing.T) {
	for _, version := range []genesis.Version{genesis.Version1, genesis.Version2} {
		synctest.Test(t, func(t *testing.T) {
			g, dir, from := idealGenesis(t, ofVersion(version), 100), t.TempDir(), new(atomic.Uint64)
			var store *kv.App
			wrap := func() chain.Application { return keeper{store, from} }
			n := newCluster(t, g).add(chaintest.Secret(0), dir, func(cfg *chain.Config) {
				store = must.Get(kv.Open(filepath.Join(dir, "kv.db")))
				cfg.App, cfg.KeepBlocks = wrap(), 10
			}).start()
			restart := func() {
				n.stop()
				must.Do(store.Close())
				n.start()
			}
			near := func(want consensus.Instance) {
				t.Helper()
				if oldest := n.Oldest(); oldest > want || oldest+9 < want {
					t.Fatalf("version %d: at height %d the oldest block is %d, want about %d", version, n.Height(), oldest, want)
				}
			}
			first := n.submit(kv.SetStake(g.Lottery.PublicKey(chaintest.Secret(1)), 1, ""))
			n.reach(60)
			near(1)
			from.Store(30)
			n.advance(10)
			near(30)
			from.Store(1 << 40)
			n.advance(10)
			near(n.Height() - 9)

			_, blockErr := n.Block(first.Height)
			_, proofErr := n.Proof(first.Height)
			_, receiptErr := n.Receipt(first.Tx)
			_, retryErr := n.Submit(deadline(t), kv.SetStake(g.Lottery.PublicKey(chaintest.Secret(1)), 1, ""))
			for i, err := range []error{blockErr, proofErr, receiptErr, retryErr} {
				if pruned, ok := errors.AsType[*chain.PrunedError](err); !ok || pruned.Height != first.Height {
					t.Errorf("call %d: %v", i, err)
				}
			}
			if spans := n.Decided(); spans[0].First != n.Oldest() || must.Get(n.Export(first.Height)) != nil {
				t.Errorf("it offers %v", spans)
			}

			// One that does not say is believed only on what it had at its start.
			wrap = func() chain.Application { return silent{store} }
			restart()
			started := n.Height()
			n.advance(50)
			near(started + 1)
			must.Do(must.Get(n.Proof(n.Height())).Verify(g))
			n.stop()
			must.Do(store.Close())
			n.configure = nil
			if err := n.tryStart(); !strings.Contains(fmt.Sprint(err), "have been pruned") {
				t.Errorf("with the application's state lost: %v", err)
			}
		})
	}
}

func TestAPrunedStoreStopsGrowingAndStillKnowsEveryRepeat(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		g := idealGenesis(t, func(o *genesis.Options) { o.Chain.RepeatBlocks, o.Chain.RepeatTime = 10, time.Minute }, 100)
		dir, from := t.TempDir(), new(atomic.Uint64)
		from.Store(1 << 40)
		n := newCluster(t, g).add(chaintest.Secret(0), dir, func(cfg *chain.Config) { cfg.App, cfg.KeepBlocks = keeper{kv.New(), from}, 50 }).start()
		n.submit(kv.SetStake(g.Lottery.PublicKey(chaintest.Secret(1)), 1, ""))
		const perBlock, lookBack = 10, 1200 // blocks in a minute
		var sizes []int64
		var sent []time.Time
		old := 0
		for i := range 4 * lookBack {
			for j := range perBlock {
				must.Do(n.Add(deadline(t), kv.Set("key", fmt.Sprint(i, " ", j)))[0])
			}
			for sent = append(sent, time.Now()); time.Since(sent[old]) >= time.Minute; {
				old++
			}
			if old > 0 && i%7 == 0 {
				if err := n.Add(deadline(t), kv.Set("key", fmt.Sprint(old, " 0")))[0]; !errors.Is(err, chain.ErrPruned) {
					t.Fatalf("at height %d, a repeat gives %v", n.Height(), err)
				}
			}
			if n.advance(1); (i+1)%lookBack == 0 {
				sizes = append(sizes, usedBytes(filepath.Join(dir, "blocks.db")))
			}
		}
		if t.Log(sizes, len(sent)-old); sizes[3] > sizes[1]*11/10 {
			t.Error("it goes on growing")
		}
		must.Do(must.Get(n.Proof(n.Height())).Verify(g))
	})
}

// usedBytes leaves out the zeros by which the file grows in large steps.
func usedBytes(path string) int64 {
	return int64(len(bytes.TrimRight(must.Get(os.ReadFile(path)), "\x00")))
}

func TestSnapshotsAreMadeAgainAfterARollbackAndNeverTooOften(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		dir, interval := t.TempDir(), consensus.Instance(5)
		n := newCluster(t, idealGenesis(t, nil, 100)).add(chaintest.Secret(0), dir, func(cfg *chain.Config) { cfg.SnapshotInterval = interval }).start()
		n.reach(7)
		n.stop()
		path := filepath.Join(dir, "snapshots", "5", "data")
		right := must.Get(os.ReadFile(path))
		must.Do(os.WriteFile(path, []byte("of a wrong state"), 0o600))
		n.start().advance(1) // an application in memory starts below the snapshot
		if n.stop(); !bytes.Equal(must.Get(os.ReadFile(path)), right) {
			t.Error("the old snapshot stays")
		}
		interval = 1
		if err := n.tryStart(); !strings.Contains(fmt.Sprint(err), "at least 2 heights apart") {
			t.Errorf("with an interval below the delay: %v", err)
		}
	})
}
