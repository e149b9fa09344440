package chain_test

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
)

func ofVersion(version genesis.Version) func(*genesis.Options) {
	return func(o *genesis.Options) { o.Version = version }
}

func duplicateOf(t *testing.T, err error) chain.Receipt {
	t.Helper()
	duplicate, ok := errors.AsType[*chain.DuplicateError](err)
	if !ok {
		t.Fatalf("it is no duplicate: %v", err)
	}
	return duplicate.Receipt
}

func TestAnActionCanBeRepeatedAndARetryAppliesOnce(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		var seen []string
		c := newCluster(t, newGenesis(t, 4, ofVersion(genesis.Version2)))
		for i := range 4 {
			// A builder that reverses and copies its draft must not lose the keys.
			s := spy{build: func(draft *chain.Block) (txs [][]byte) {
				for _, tx := range slices.Backward(draft.Txs) {
					txs = append(txs, slices.Clone(tx))
				}
				return txs
			}}
			if i == 0 {
				s.apply = func(b *chain.Block, _ *chain.Outcome) error {
					for _, tx := range b.Txs {
						seen = append(seen, string(tx))
					}
					return nil
				}
			}
			c.add(chaintest.Secret(i), "", with(s)).start()
		}
		n, open := c.nodes[0], []byte("door=open")
		first := n.submit(open)
		n.submit([]byte("door=shut"))
		if _, err := n.Submit(deadline(t), open); !reflect.DeepEqual(duplicateOf(t, err), first) {
			t.Errorf("the retry gives %v", err)
		}
		again := chain.Again(open)
		for _, other := range c.nodes[1:] {
			must.Do(other.AddActions(deadline(t), again)[0])
		}
		must.Do(errors.Join(n.Add(deadline(t), []byte("other=1"))...))
		receipt := must.Get(n.SubmitAction(deadline(t), again))
		must.Get(n.Query(deadline(t), chain.Query{Data: []byte("door"), Linearizable: true}))
		n.advance(10)
		if _, err := c.nodes[2].SubmitAction(deadline(t), again); !reflect.DeepEqual(duplicateOf(t, err), receipt) {
			t.Errorf("its retry gives %v", err)
		}
		b := n.block(receipt.Height)
		if receipt.Tx != again.Hash(genesis.Version2) || !bytes.Equal(b.Txs[receipt.Index], open) || b.TxHashes()[receipt.Index] != receipt.Tx || n.value("door") != "open" {
			t.Errorf("the repeat has %+v, in %q", receipt, b.Txs)
		}
		n.stop()
		if slices.Sort(seen); fmt.Sprint(seen) != "[door=open door=open door=shut other=1]" {
			t.Errorf("the application saw %q", seen)
		}
	})
}

func TestAFailureIsToldInFullAndCanBeTriedAgain(t *testing.T) {
	for _, version := range []genesis.Version{genesis.Version1, genesis.Version2} {
		synctest.Test(t, func(t *testing.T) {
			result, tries := chain.Result{Code: 7, Data: []byte{1}, Log: "no funds", Events: []chain.Event{chain.NewEvent("failed", "who", "bob")}}, 0
			fails := spy{apply: func(b *chain.Block, o *chain.Outcome) error {
				if len(b.Txs) > 0 && b.Height < 6 {
					// A replay words it otherwise, and the receipt must not change.
					o.Results[0], tries = result, tries+1
					o.Results[0].Log += strings.Repeat("!", tries-1)
				}
				return nil
			}}
			n := newCluster(t, newGenesis(t, 1, ofVersion(version))).add(chaintest.Secret(0), t.TempDir(), with(fails)).start()
			first := n.submit(numbered(1))
			n.reach(6)
			n.stop()
			_, err := n.start().Submit(deadline(t), numbered(1))
			if !reflect.DeepEqual(first.Result, result) || !reflect.DeepEqual(duplicateOf(t, err), first) || !strings.Contains(err.Error(), `failed with code 7: "no funds"`) ||
				!reflect.DeepEqual(must.Get(n.Receipt(first.Tx)), first) || !reflect.DeepEqual(must.Get(n.Receipts(first.Height)), []chain.Receipt{first}) {
				t.Errorf("at first %+v, and then %v", first, err)
			}
			receipt, err := n.SubmitAction(deadline(t), chain.Again(numbered(1)))
			if version == genesis.Version1 && !errors.Is(err, chain.ErrOldGenesis) || version == genesis.Version2 && (err != nil || receipt.Code != 0) {
				t.Errorf("version %d: tried again, %+v, %v", version, receipt, err)
			}
		})
	}
}

func TestTheChainLooksBackForBothItsBlocksAndItsTime(t *testing.T) {
	for _, limits := range []struct {
		blocks consensus.Instance
		time   time.Duration
	}{{150, time.Second}, {2, 8 * time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			g := idealGenesis(t, func(o *genesis.Options) {
				o.Version, o.Chain.RepeatBlocks, o.Chain.RepeatTime = genesis.Version2, limits.blocks, limits.time
			}, 1)
			n := newCluster(t, g).add(chaintest.Secret(0), t.TempDir(), nil).start()
			last := n.submit(numbered(1))
			for range 3 {
				for at := n.block(last.Height).Time; ; n.advance(1) {
					s := n.Status()
					err := n.Add(deadline(t), numbered(1))[0]
					if s.Height-last.Height >= limits.blocks && s.Time.Sub(at) >= limits.time {
						must.Do(err)
						break
					}
					if duplicateOf(t, err).Height != last.Height {
						t.Fatalf("at height %d: %v, and it was last in %d", s.Height, err, last.Height)
					}
				}
				if _, err := n.Receipt(last.Tx); !strings.Contains(fmt.Sprint(err), "waiting") {
					t.Fatalf("while it waits a second time: %v", err)
				}
				last = must.Get(n.AwaitReceipt(deadline(t), last.Tx))
				n.stop()
				n.start()
			}
		})
	}
}

func TestNobodyVotesForARepeatOrAMisplacedEnvelope(t *testing.T) {
	again, barrier := block.Enclose(numbered(1), "key"), block.NewBarrier(block.Tag{})
	var tooMany [][]byte
	for i := range block.MaxBarriers + 1 {
		tooMany = append(tooMany, block.NewBarrier(block.Tag{byte(i), byte(i >> 8)}))
	}
	for name, entries := range map[string][][]byte{
		"sound": {block.Enclose(numbered(1), "other"), barrier}, "a repeat": {numbered(1)}, "a repeat with its key": {again},
		"a barrier first": {barrier, numbered(2)}, "too many barriers": tooMany, "cut short": {barrier[:len(barrier)-1]},
		"too large within": {block.Enclose(make([]byte, 101), "key")},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := newCluster(t, idealGenesis(t, func(o *genesis.Options) { o.Version, o.Chain.MaxTxSize = genesis.Version2, 100 }, 100, 100, 100, 100))
			for i := range 3 {
				c.add(chaintest.Secret(i), "", nil).start()
			}
			n, authored := c.nodes[0], false
			n.submit(numbered(1))
			first := must.Get(n.SubmitAction(deadline(t), chain.Action{Tx: numbered(1), Key: "key"})).Height + 1
			for h := first; h < first+40 && !authored; h++ {
				n.open(h)
				n.propose(chaintest.Secret(3), entries...)
				n.reach(h)
				authored = n.block(h).Author == 3
			}
			if authored != (name == "sound") {
				t.Errorf("%s: whether it became final is %t", name, authored)
			}
		})
	}
}

func TestWaitingDroppedAndUnknownAreToldApart(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := newCluster(t, newGenesis(t, 2, nil)).add(chaintest.Secret(0), "", func(cfg *chain.Config) { cfg.Mempool.TTL = time.Second }).start()
		want := func(state chain.TxState, reason error) {
			t.Helper()
			_, err := n.Receipt(chain.TxHash(numbered(1)))
			if none, ok := errors.AsType[*chain.NoReceiptError](err); !ok || none.State != state || !errors.Is(none.Reason, reason) || !errors.Is(err, chain.ErrNotFound) {
				t.Errorf("want %s: %v", state, err)
			}
		}
		want(chain.TxUnknown, nil)
		must.Do(n.Add(deadline(t), numbered(1))[0])
		want(chain.TxWaiting, nil)
		time.Sleep(3 * time.Second)
		want(chain.TxDropped, chain.ErrExpired)
	})
}
