//go:build linux

package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/cometbft/cometbft/types"
)

const (
	// sendersEach is how many calls a client under load has open at its node. With a few, the
	// calls and not the blocks decide how many are in flight.
	sendersEach = 64
	// eventRoom is for blocks that have yet to be fetched. CometBFT's client drops what has no room.
	eventRoom = 10_000
)

// An sdkClient sends transfers to one node and follows its blocks, by CometBFT's RPC alone.
// An account's next transfer is sent only after its last is final, so no order of gossip
// can make one invalid.
type sdkClient struct {
	watch     *watch
	rpc       *rpchttp.HTTP
	node      int
	load      workload
	transfers []types.Tx
	// ready holds the next transfer of each idle account, and room a token for each that may
	// be in flight.
	ready   chan int
	room    chan struct{}
	senders sync.WaitGroup
	sent    atomic.Int64

	mu      sync.Mutex // guards pending
	pending map[types.TxKey]sending
}

type sending struct {
	transfer int
	at       time.Time
}

func newSDKClient(w *watch, rpc *rpchttp.HTTP, node int, load workload, transfers []types.Tx) *sdkClient {
	c := &sdkClient{watch: w, rpc: rpc, node: node, load: load, transfers: transfers, pending: map[types.TxKey]sending{},
		ready: make(chan int, sdkAccounts), room: make(chan struct{}, sdkAccounts)}
	for account := node; account < sdkAccounts; account += load.Validators {
		c.ready <- account
	}
	for range load.InFlight / load.Validators {
		c.room <- struct{}{}
	}
	return c
}

// feed sends until ctx ends.
func (c *sdkClient) feed(ctx context.Context) {
	if c.load.Offered > 0 {
		c.senders.Go(func() { c.offer(ctx) })
		return
	}
	for range sendersEach {
		c.senders.Go(func() {
			for ctx.Err() == nil {
				select {
				case <-c.room:
					c.send()
				case <-ctx.Done():
				}
			}
		})
	}
}

// offer sends at random times, the same in each trial, which so fall anywhere between two blocks.
func (c *sdkClient) offer(ctx context.Context) {
	random, mean := rand.New(rand.NewPCG(1, uint64(c.node))), float64(time.Second)*float64(c.load.Validators)/float64(c.load.Offered)
	for due := time.Now(); ; {
		due = due.Add(time.Duration(random.ExpFloat64() * mean))
		select {
		case <-time.After(time.Until(due)):
			c.senders.Go(c.send)
		case <-ctx.Done():
			return
		}
	}
}

func (c *sdkClient) send() {
	transfer := len(c.transfers)
	select {
	case transfer = <-c.ready:
	default:
	}
	if transfer >= len(c.transfers) {
		c.watch.fail(errors.New("the signed transfers have run out"))
		return
	}
	tx := c.transfers[transfer]
	c.sent.Add(1)
	c.mu.Lock()
	c.pending[tx.Key()] = sending{transfer, time.Now()}
	c.mu.Unlock()
	answer, err := c.rpc.BroadcastTxSync(context.Background(), tx)
	if err == nil && answer.Code != 0 {
		err = fmt.Errorf("code %d: %s", answer.Code, answer.Log)
	}
	if err != nil {
		c.watch.fail(fmt.Errorf("node %d refused a transfer: %w", c.node, err))
	}
}

func (c *sdkClient) waiting() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.pending)
}

// follow reports each block from the first on. A block is final when the node announces its
// header. The transactions are fetched afterwards, so that their size does not delay the news.
func (c *sdkClient) follow(ctx context.Context, first int64) error {
	if err := c.rpc.Start(); err != nil {
		return err
	}
	events, err := c.rpc.Subscribe(ctx, "bench", types.EventQueryNewBlockHeader.String(), eventRoom)
	if err != nil {
		return err
	}
	type news struct {
		height int64
		at     time.Time
	}
	announced := make(chan news, eventRoom)
	go func() {
		for e := range events {
			if header, ok := e.Data.(types.EventDataNewBlockHeader); ok {
				announced <- news{header.Header.Height, time.Now()}
			}
		}
	}()
	go func() {
		for height := first; ; {
			for n := <-announced; height <= n.height; height++ {
				b, err := c.rpc.Block(ctx, &height)
				if err != nil {
					c.watch.fail(fmt.Errorf("node %d, block %d: %w", c.node, height, err))
					return
				}
				c.watch.committed(int(height-first)+1, sha256.Sum256(b.BlockID.Hash), len(b.Block.Txs), c.settle(b.Block.Txs, n.at))
			}
		}
	}()
	return nil
}

// settle returns the latencies of this client's own transfers among a block's.
func (c *sdkClient) settle(txs types.Txs, final time.Time) (latencies []time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, tx := range txs {
		key := tx.Key()
		s, ok := c.pending[key]
		if !ok {
			continue
		}
		delete(c.pending, key)
		latencies = append(latencies, final.Sub(s.at))
		c.ready <- s.transfer + sdkAccounts
		if c.load.InFlight > 0 {
			c.room <- struct{}{}
		}
	}
	return latencies
}
