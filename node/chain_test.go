package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

var blocks = genesis.Options{Protocol: eligibility.Chain, Chain: genesis.Chain{BlockInterval: time.Second, MaxBlockSize: 64 << 10}}

// sameBlock waits for every running member to have the block, and checks that it is one.
func (c *cluster) sameBlock(height consensus.Instance) (block *chain.Block) {
	c.t.Helper()
	for i, m := range c.members {
		if m.Node == nil {
			continue
		}
		if err := m.WaitFor(c.context(), height); err != nil {
			c.t.Fatalf("node %d, height %d: %v: %+v", i, height, err, m.Status())
		}
		b := must.Get(m.Block(height))
		if block != nil && b.Hash() != block.Hash() {
			c.t.Fatalf("height %d has two blocks", height)
		}
		block = b
	}
	return block
}

func (c *cluster) submit(i int, tx []byte) chain.Receipt {
	c.t.Helper()
	receipt, err := c.members[i].Submit(c.context(), tx)
	if err != nil || receipt.Code != 0 {
		c.t.Fatalf("node %d, %.40q: %+v, %v", i, tx, receipt, err)
	}
	return receipt
}

func (c *cluster) value(i int, key string) string {
	return string(must.Get(c.members[i].Query(c.context(), chain.Query{Data: []byte(key)})).Value)
}

func TestAnObserverBecomesAValidator(t *testing.T) {
	inCluster(t, 4, blocks, func(c *cluster) {
		c.startAll()
		c.submit(0, kv.Set("colour", "blue"))
		newcomer := c.add(secretOf(9))
		c.start(newcomer)
		c.sameBlock(5)
		if s := c.untilReady(newcomer); s.Voting || s.VotingReason == "" || c.value(newcomer, "colour") != "blue" {
			c.t.Fatalf("the observer's status is %+v", s)
		}
		events := c.members[1].Subscribe(c.context())
		receipt := c.submit(newcomer, kv.SetStake(c.members[newcomer].Status().Key, 1, ""))
		for e := range events {
			if e.Height == receipt.Height {
				if e.Hash != receipt.Block || e.Txs != 1 {
					c.t.Errorf("the event is %+v, and the receipt %+v", e, receipt)
				}
				break
			}
		}
		c.until(newcomer, "voting", func(s Status) bool { return s.Voting && s.Validators == 5 })
		c.stop(0) // the quorum of four now needs the newcomer
		last := c.sameBlock(c.members[1].Status().Height + 3).Height
		if err := must.Get(c.members[newcomer].Proof(last, 0)).Verify(c.genesis); err != nil {
			c.t.Error(err)
		}
	})
}

// flawed is the key-value store with a bug that one transaction sets off.
type flawed struct {
	*kv.App
	bug func(chain.Outcome) (chain.Outcome, error)
}

func (f flawed) Apply(ctx context.Context, b *chain.Block) (chain.Outcome, error) {
	outcome, err := f.App.Apply(ctx, b)
	if len(b.Txs) > 0 && string(b.Txs[0]) == "bug=1" {
		return f.bug(outcome)
	}
	return outcome, err
}

func TestAFlawedApplicationStopsItsNodeAlone(t *testing.T) {
	errBroken := errors.New("the database is gone")
	inCluster(t, 4, blocks, func(c *cluster) {
		failing := c.add(keys.Secret{})
		c.members[0].cfg.App = flawed{kv.New(), func(o chain.Outcome) (chain.Outcome, error) {
			o.Hash = []byte{0xba, 0xd0}
			return o, nil
		}}
		c.members[failing].cfg.App = flawed{kv.New(), func(o chain.Outcome) (chain.Outcome, error) { return o, errBroken }}
		c.startAll()
		at := c.submit(1, []byte("bug=1")).Height

		if err := c.members[failing].Run(c.context()); !errors.Is(err, errBroken) {
			c.t.Errorf("the failing application's node returned %v", err)
		}
		err := c.members[0].Run(c.context())
		if d, ok := errors.AsType[*chain.DivergenceError](err); !ok || d.Height != at {
			c.t.Fatalf("the diverging node returned %v", err)
		}
		c.members[0].Node, c.members[failing].Node = nil, nil
		wantText(c.t, err, fmt.Sprint(at), "bad0", fmt.Sprintf("%x", c.sameBlock(at+1).AppHash))

		c.members[0].cfg.App = nil
		c.start(0)
		c.sameBlock(at + 5)
		if c.value(0, "bug") != "1" || !c.untilReady(0).Voting {
			c.t.Error("the corrected application did not catch up")
		}
	})
}

func TestTransactionRefusals(t *testing.T) {
	inCluster(t, 4, blocks, func(c *cluster) {
		c.members[0].cfg.Mempool.Txs = 2
		c.start(0)
		n, limit := c.members[0].Node, c.genesis.Chain.MaxTxSize
		largest := kv.Set("k", string(bytes.Repeat([]byte("x"), limit-2)))
		err := n.Send(c.context(), append(largest, 'x'))
		if !errors.Is(err, chain.ErrTooLarge) {
			c.t.Errorf("one byte over: %v", err)
		}
		wantText(c.t, err, fmt.Sprint(limit))
		if err := n.Send(c.context(), []byte("no equals sign")); !errors.As(err, new(*chain.RefusedError)) {
			c.t.Errorf("malformed: %v", err)
		}
		if err := errors.Join(n.Send(c.context(), largest), n.Send(c.context(), kv.Set("a", "1"))); err != nil {
			c.t.Fatal(err)
		}
		if err := n.Send(c.context(), kv.Set("b", "1")); !errors.Is(err, chain.ErrMempoolFull) {
			c.t.Errorf("a third: %v", err)
		}
		if _, err := n.Agree(c.context(), 1, 1); !errors.Is(err, ErrProtocol) {
			c.t.Errorf("an agreement: %v", err)
		}

		c.start(1, 2, 3)
		c.sameBlock(c.until(0, "empty", func(s Status) bool { return s.MempoolTxs == 0 }).Height + 1)
		if len(c.value(3, "k")) != limit-2 {
			c.t.Error("the largest transaction did not get through")
		}
		if err := c.members[3].Send(c.context(), largest); !errors.As(err, new(*chain.DuplicateError)) {
			c.t.Errorf("sent again: %v", err)
		}
	})
}
