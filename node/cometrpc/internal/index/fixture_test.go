package index

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/cometbft/cometbft/libs/pubsub/query"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
)

// A fakeChain has blocks that a test adds, prunes and rewrites.
type fakeChain struct {
	mu             sync.Mutex
	oldest, height consensus.Instance
	txs            map[consensus.Instance][][]byte
	outcomes       map[consensus.Instance]chain.Outcome
	grown          chan struct{}
	// before, if it is set, comes before each reading of an outcome.
	before func(consensus.Instance) error
}

func newChain(first consensus.Instance) *fakeChain {
	return &fakeChain{oldest: first, height: first - 1, txs: map[consensus.Instance][][]byte{}, outcomes: map[consensus.Instance]chain.Outcome{}, grown: make(chan struct{})}
}

func (c *fakeChain) change(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
	close(c.grown)
	c.grown = make(chan struct{})
}

// add makes a block of one transaction.
func (c *fakeChain) add(tx string, code chain.Code, events ...chain.Event) {
	c.change(func() {
		c.height++
		c.txs[c.height] = [][]byte{[]byte(tx)}
		c.outcomes[c.height] = chain.Outcome{Results: []chain.Result{{Code: code, Events: events}}, Events: events}
	})
}

// grow adds blocks whose transaction is their height, with the event of a colour.
func (c *fakeChain) grow(blocks int, colour string) {
	for range blocks {
		c.add(fmt.Sprint(c.Height()+1), 0, chain.NewEvent("paint", "colour", colour))
	}
}

func (c *fakeChain) Height() consensus.Instance {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.height
}

func (c *fakeChain) OldestBlock() consensus.Instance {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.oldest
}

func (c *fakeChain) WaitFor(ctx context.Context, height consensus.Instance) error {
	for {
		c.mu.Lock()
		reached, grown := c.height >= height, c.grown
		c.mu.Unlock()
		if reached {
			return nil
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *fakeChain) Block(height consensus.Instance) (*chain.Block, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if height > c.height {
		return nil, chain.ErrNotFound
	} else if height < c.oldest {
		return nil, &chain.PrunedError{Height: height, Oldest: c.oldest}
	}
	return &chain.Block{Header: chain.Header{Height: height, TxsHash: chain.TxHash(c.txs[height][0])}, Txs: c.txs[height]}, nil
}

func (c *fakeChain) Overview(height consensus.Instance) (chain.Overview, error) {
	b, err := c.Block(height)
	if err != nil {
		return chain.Overview{}, err
	}
	return chain.Overview{Header: b.Header}, nil
}

func (c *fakeChain) Outcome(height consensus.Instance) (chain.Outcome, error) {
	if c.before != nil {
		if err := c.before(height); err != nil {
			return chain.Outcome{}, err
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.outcomes[height], nil
}

type fixture struct {
	*Index
	t testing.TB
}

func open(t testing.TB, c *fakeChain, dir string) fixture {
	x := must.Get(Open(Config{Chain: c, Dir: dir, Logger: slog.New(slog.DiscardHandler)}))
	t.Cleanup(func() { _ = x.Close() })
	return fixture{x, t}
}

// caughtUp waits for longer than a reader would.
func (f fixture) caughtUp() fixture {
	f.t.Helper()
	ctx, cancel := context.WithTimeout(f.t.Context(), time.Minute)
	defer cancel()
	if p, err := f.await(ctx, func(p progress) bool { return p.complete >= f.cfg.Chain.Height() }); err != nil {
		f.t.Fatalf("the index stays at %+v", p)
	}
	return f
}

// want checks the heights at which both a transaction and a block match.
func (f fixture) want(text string, from, to consensus.Instance) {
	f.t.Helper()
	var want, txs []consensus.Instance
	for height := from; height <= to && from > 0; height++ {
		want = append(want, height)
	}
	for _, p := range must.Get(f.caughtUp().SearchTxs(f.t.Context(), query.MustCompile(text))) {
		txs = append(txs, p.Height)
	}
	blocks := must.Get(f.SearchBlocks(f.t.Context(), query.MustCompile(text)))
	if fmt.Sprint(txs) != fmt.Sprint(want) || fmt.Sprint(blocks) != fmt.Sprint(want) {
		f.t.Errorf("%.80s finds transactions at %v and blocks at %v, not at %v", text, txs, blocks, want)
	}
}

// heightOfTx is 0 for one that is not found.
func (f fixture) heightOfTx(tx string) consensus.Instance {
	hash := chain.TxHash([]byte(tx))
	p, found, err := f.Tx(f.t.Context(), hash[:])
	if must.Do(err); !found {
		return 0
	}
	return p.Height
}

// dump has all rows but those about the index itself.
func (f fixture) dump() (rows []string) {
	it := must.Get(f.db.Iterator([]byte("a"), nil))
	defer func() { _ = it.Close() }()
	for ; it.Valid(); it.Next() {
		rows = append(rows, fmt.Sprintf("%q %x", it.Key(), it.Value()))
	}
	return rows
}
