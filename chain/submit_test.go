package chain_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

func TestEachRefusalNamesItsCause(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		// Without its second validator this chain makes no block.
		c := newCluster(t, newGenesis(t, 2, func(o *genesis.Options) { o.Chain.MaxTxSize = 100 }))
		n := c.add(chaintest.Secret(0), "", func(cfg *chain.Config) {
			cfg.Mempool = chain.MempoolLimits{Txs: 3, Bytes: 150, TTL: time.Minute}
		}).start()
		sized := func(key string, size int) []byte { return kv.Set(key, strings.Repeat("x", size-2)) }
		errs := n.Add(t.Context(), sized("a", 100), sized("b", 101), nil, sized("c", 51), sized("a", 100), sized("d", 9), sized("e", 9), sized("f", 9))
		for i, want := range []error{nil, chain.ErrTooLarge, chain.ErrEmptyTx, chain.ErrMempoolFull, nil, nil, nil, chain.ErrMempoolFull} {
			if !errors.Is(errs[i], want) {
				t.Errorf("transaction %d: got %v, want %v", i, errs[i], want)
			}
		}
		wantError(t, errs[1], "101 bytes", "limit is 100")
		wantError(t, errs[7], "3 transactions and 150 bytes")
		if s := n.Status(); s.Pending != 3 || s.PendingBytes != 118 || n.Receive([][]byte{numbered(1)}) || n.Receive([][]byte{sized("d", 9)}) {
			t.Errorf("%d transactions of %d bytes wait, or the wrong ones are relayed", s.Pending, s.PendingBytes)
		}

		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := n.Submit(impatient, sized("d", 9)); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a sender who gives up gets %v", err)
		}
		if _, err := n.Submit(t.Context(), sized("d", 9)); !errors.Is(err, chain.ErrExpired) || n.Status().Pending != 0 {
			t.Errorf("one who does not gets %v, and %d still wait", err, n.Status().Pending)
		}
		_, err := n.Submit(t.Context(), []byte("nonsense"))
		if refused, ok := errors.AsType[*chain.RefusedError](err); !ok || refused.Result.Code != kv.CodeMalformed {
			t.Errorf("nonsense gets %v", err)
		}
		wantError(t, err, "KEY=VALUE")
		if _, err := n.Query(t.Context(), chain.Query{Data: make([]byte, chain.MaxQuerySize+1)}); !errors.Is(err, chain.ErrTooLarge) {
			t.Errorf("a huge query gets %v", err)
		}
		time.AfterFunc(time.Second, func() { _ = n.Close() })
		if _, err := n.Submit(t.Context(), numbered(2)); !errors.Is(err, chain.ErrStopped) || !errors.Is(n.failure(), chain.ErrStopped) {
			t.Errorf("one who waits while the node closes gets %v", err)
		}
	})
}

func TestATransactionIsAppliedOnceForEver(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		// An application that puts the same transaction in each block, twice.
		n := onDisk(t, newGenesis(t, 1, nil), with(spy{build: func(draft *chain.Block) [][]byte {
			return append(draft.Txs, numbered(0), numbered(0))
		}})).nodes[0]
		n.c.add(chaintest.Secret(5), "", nil).start()
		// Each is sound alone, and the second then finds no such validator.
		n.submit(kv.SetStake(publicKey(5), 1, ""))
		removal, again := kv.SetStake(publicKey(5), 0, ""), kv.SetStake(publicKey(5), 0, "again")
		n.Add(t.Context(), removal)
		failed := n.submit(again)
		n.reach(70) // past what the index holds in memory
		n.stop()
		n.start()

		_, err := n.Submit(t.Context(), again)
		failed.Log = ""
		if e, ok := errors.AsType[*chain.DuplicateError](err); !ok || failed.Code != kv.CodeForbidden ||
			e.Receipt.Code != failed.Code || e.Receipt.Block != failed.Block || e.Receipt.Index != failed.Index {
			t.Errorf("first %+v, then %#v", failed, err)
		}
		if _, err := n.Receipt(consensus.Hash{}); !errors.Is(err, chain.ErrNotFound) || n.Receive([][]byte{removal}) {
			t.Errorf("an unknown transaction gives %v, or an old one is relayed", err)
		}
		count := 0
		for h := consensus.Instance(1); h <= 70; h++ {
			count += len(n.block(h).Txs)
		}
		if count != 4 {
			t.Errorf("the blocks hold %d transactions, want 4", count)
		}
	})
}

func TestManySendersFillSeveralBlocks(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		c := running(t, newGenesis(t, 4, func(o *genesis.Options) { o.Chain.MaxBlockSize = 8 << 10 }), nil)
		receipts := make([]chain.Receipt, 3000)
		var senders sync.WaitGroup
		for i := range receipts {
			senders.Go(func() {
				var err error
				if receipts[i], err = c.nodes[i%4].Submit(deadline(t), numbered(i)); err != nil {
					t.Error(err)
				}
			})
		}
		senders.Wait()
		blocks := map[consensus.Instance]*chain.Block{}
		for i, r := range receipts {
			if blocks[r.Height] == nil {
				blocks[r.Height] = c.nodes[i%4].block(r.Height)
			}
			if b := blocks[r.Height]; string(b.Txs[r.Index]) != string(numbered(i)) || b.Size() > 8<<10 {
				t.Fatalf("transaction %d has the receipt %+v, in a block of %d bytes", i, r, b.Size())
			}
		}
		if len(blocks) < 6 || len(blocks) > 10 {
			t.Errorf("52 kB took %d blocks of 8 kB", len(blocks))
		}
	})
}

func TestATransactionThatGossipLostIsSentAgain(t *testing.T) {
	for name, c := range map[string]struct {
		filler      int
		least, most time.Duration
	}{"idle": {1, 2 * time.Second, 6 * time.Second}, "busy": {5000, 30 * time.Second, 36 * time.Second}} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T) {
				g := newGenesis(t, 1, func(o *genesis.Options) {
					o.Chain = genesis.Chain{MaxBlockSize: 8 << 10, MaxTxSize: 6000, BlockInterval: time.Second}
				})
				cluster := running(t, g, with(spy{build: func(draft *chain.Block) [][]byte {
					return append(draft.Txs, kv.Set(fmt.Sprint(draft.Height), strings.Repeat("x", c.filler)))
				}}))
				observer := cluster.add(keys.Secret{}, "", nil).start()
				observer.reach(1)
				cluster.hub.Split(func(int, int) bool { return true })
				time.AfterFunc(time.Second, func() { cluster.hub.Split(nil) })
				sent := time.Now()
				observer.submit(numbered(1))
				if took := time.Since(sent); took < c.least || took > c.most || observer.value("key1") != "value1" {
					t.Errorf("it took %s, and reads %q", took, observer.value("key1"))
				}
			})
		})
	}
}

func TestARecheckTellsTheSenderWhy(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := running(t, newGenesis(t, 2, nil), with(spy{
			start: func(s *chain.State) { s.Recheck = true },
			build: func(draft *chain.Block) [][]byte { return draft.Txs[:min(1, len(draft.Txs))] },
		})).nodes[0]
		n.Add(t.Context(), kv.SetStake(publicKey(1), 0, ""))
		_, err := n.Submit(deadline(t), kv.SetStake(publicKey(0), 0, ""))
		wantError(t, err, "refused", "the last validator")
	})
}
