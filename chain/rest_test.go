package chain_test

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

const rest = 30 * time.Second

func resting(o *genesis.Options) { o.Chain.EmptyBlockInterval = rest }

// restAt fails unless the nodes come to rest at the height, and hold no ticket for the next.
func restAt(height consensus.Instance, nodes ...*node) {
	time.Sleep(3 * time.Second)
	for _, n := range nodes {
		n.c.t.Helper()
		if s := n.Status(); !s.Resting || s.Height != height || len(s.Progress.Counts) > 0 {
			n.c.t.Fatalf("node %d is at height %d, not %d, and resting %t: %+v", n.id, s.Height, height, s.Resting, s.Progress)
		}
	}
}

func TestAChainRestsOnceAHeaderHasTheLastState(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := running(t, newGenesis(t, 4, resting), nil)
		first := c.nodes[0]
		restAt(1, c.nodes...)
		receipt := first.submit(numbered(1))
		restAt(3, c.nodes...)
		if state := first.Status().AppHash; receipt.Height != 2 || !slices.Equal(first.block(3).AppHash, state) {
			t.Errorf("after a transaction at height %d, the last header lacks the state %x", receipt.Height, state)
		}
		must.Get(c.nodes[1].Query(deadline(t), chain.Query{Data: []byte("key1"), Linearizable: true}))
		restAt(5, c.nodes...)
		must.Do(first.WakeFor(deadline(t), 6))
		restAt(7, c.nodes...)
		first.reach(8)
		if gap := first.block(8).Time.Sub(first.block(7).Time); gap < rest || gap > rest+time.Second {
			t.Errorf("the empty block came after %s", gap)
		}
	})
}

func TestAChainGoesOnUntilNewValidatorsHaveMadeABlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGenesis(t, 4, func(o *genesis.Options) { o.Chain.EmptyBlockInterval, o.Chain.ValidatorDelay = rest, 6 })
		c := running(t, g, with(spy{apply: func(b *chain.Block, o *chain.Outcome) error {
			if b.Height == 1 {
				o.Validators = []keys.Member{{Key: g.Validators[0].Key, Stake: 2}}
			}
			return nil
		}}))
		restAt(7, c.nodes...)
	})
}

func TestAChainGoesOnWhileEmptyBlocksChangeTheState(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := running(t, newGenesis(t, 4, resting), with(spy{apply: func(b *chain.Block, o *chain.Outcome) error {
			o.Hash = []byte{byte(min(b.Height, 4))}
			return nil
		}}))
		restAt(5, c.nodes...)
	})
}

// The observer has only the block to go by, as the validator stops.
func TestNodesThatRestartOrCatchUpKnowWhenTheRestEnds(t *testing.T) {
	for _, keepsData := range []bool{true, false} {
		dir := t.TempDir()
		synctest.Test(t, func(t *testing.T) {
			c := newCluster(t, newGenesis(t, 1, resting))
			validator := c.add(chaintest.Secret(0), dir, nil).start()
			restAt(1, validator)
			time.Sleep(rest / 2)
			late := validator
			if keepsData {
				validator.stop()
				validator.start()
			} else {
				late = c.add(keys.Secret{}, "", nil).start()
			}
			restAt(1, late)
			if validator.stop(); keepsData {
				validator.start()
			}
			end := late.block(1).Time.Add(rest)
			time.Sleep(time.Until(end) - time.Millisecond)
			before := late.Status()
			time.Sleep(time.Millisecond)
			synctest.Wait()
			if after := late.Status(); !before.Resting || after.Height == 1 && !after.WokeAt.Equal(end) {
				t.Errorf("with data %t, it rested until the end %t, and woke at %s for %s", keepsData, before.Resting, after.WokeAt, end)
			}
		})
	}
}

// A refuser lets no transaction into its mempool.
type refuser struct{ chain.Application }

func (refuser) CheckTxs(_ context.Context, txs [][]byte, _ bool) ([]chain.Result, error) {
	return slices.Repeat([]chain.Result{{Code: 1}}, len(txs)), nil
}

func TestATransactionThatOneValidatorHoldsWakesAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, newGenesis(t, 4, resting))
		holder := c.add(chaintest.Secret(0), "", nil).start()
		for i := 1; i < 3; i++ { // the fourth is dead
			c.add(chaintest.Secret(i), "", func(cfg *chain.Config) { cfg.App = refuser{cfg.App} }).start()
		}
		restAt(1, c.nodes...)
		start := time.Now()
		receipt := holder.submit(numbered(1))
		if took := time.Since(start); took > rest/3 {
			t.Errorf("it took %s", took)
		}
		restAt(receipt.Height+1, c.nodes...)
	})
}

func TestATransactionThatNoBlockTakesKeepsTheChainAwakeUntilItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := running(t, newGenesis(t, 4, resting), func(cfg *chain.Config) {
			with(spy{build: func(*chain.Block) [][]byte { return nil }})(cfg)
			cfg.Mempool.TTL = 2 * time.Second
		})
		restAt(1, c.nodes...)
		if _, err := c.nodes[0].Submit(deadline(t), numbered(1)); err == nil {
			t.Fatal("a block took it")
		}
		time.Sleep(3 * time.Second)
		height := c.nodes[0].Height()
		if restAt(height, c.nodes...); height < 5 {
			t.Errorf("it stalled at height %d", height)
		}
	})
}

// A clock that is far ahead for a moment makes a validator end its rest as soon as it has started.
func TestOneValidatorsEarlyTicketsCostOneBlock(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, newGenesis(t, 4, resting))
		early := c.add(chaintest.Secret(0), dir, nil).start()
		for i := 1; i < 4; i++ {
			c.add(chaintest.Secret(i), "", nil).start()
		}
		restAt(1, c.nodes...)
		early.stop()
		restarted := time.Now()
		early.configure = func(cfg *chain.Config) {
			cfg.Now = func() time.Time {
				if time.Now().Equal(restarted) {
					return restarted.Add(rest)
				}
				return time.Now()
			}
		}
		early.start()
		restAt(2, c.nodes...)
		agree(2, c.nodes...)
	})
}
