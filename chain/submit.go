package chain

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/mempool"
)

// A Receipt tells where a transaction is, and what came of it.
type Receipt struct {
	Height consensus.Instance `json:"height"`
	// Block is the hash of the block, and Tx that of the transaction.
	Block consensus.Hash `json:"hash"`
	Tx    consensus.Hash `json:"tx"`
	Index int            `json:"index"`
	Result
}

// A Source is where gossiped transactions come from. Each has a share of the mempool
// and of a block, so that a flood fills only the flooder's.
type Source struct {
	// Peer names the neighbour that passed them on.
	Peer string
	// Trusted tells that they came from some node's client by way of static or proven
	// peers alone. All else is from strangers, whose names cost nothing.
	Trusted bool
}

func (s Source) share() mempool.Source {
	if s.Trusted {
		return mempool.Source{Class: mempool.Trusted, Peer: s.Peer}
	}
	return mempool.Source{Class: mempool.Stranger, Peer: s.Peer}
}

// A candidate is a transaction on its way into the mempool.
type candidate struct {
	mempool.Offer
	// watched marks one whose sender waits.
	watched bool

	err   error
	fresh bool // the mempool took it, and did not have it before
	wait  *mempool.Wait[Receipt]
}

func (c *candidate) local() bool { return c.Source.Class == mempool.Own }

// submitted is the candidate for a transaction from the node's own client.
func (d *Driver) submitted(tx []byte) candidate {
	c := candidate{Offer: mempool.Offer{Tx: tx}, err: d.checkSize(tx)}
	if c.err == nil {
		c.Hash = TxHash(tx)
	}
	return c
}

// Submit adds a transaction and waits until it is in a final block, which may hold
// it with a code of failure. If ctx ends first, the transaction may still get there.
// The caller must not change tx afterwards, here or in [Driver.Add].
func (d *Driver) Submit(ctx context.Context, tx []byte) (Receipt, error) {
	c := []candidate{d.submitted(tx)}
	c[0].watched = true
	if err := d.offer(ctx, c); err != nil {
		return Receipt{}, err
	}
	if c[0].err != nil {
		return Receipt{}, c[0].err
	}
	select {
	case <-c[0].wait.Done:
		return c[0].wait.Result, c[0].wait.Err
	case <-ctx.Done():
		return Receipt{}, ctx.Err()
	case <-d.life.Done():
		return Receipt{}, d.stopped()
	}
}

// Add puts transactions in the mempool and gossips them, without waiting for a
// block. It returns an error, or nil, for each. One that is waiting already is no error.
func (d *Driver) Add(ctx context.Context, txs ...[]byte) []error {
	errs := make([]error, 0, len(txs))
	for chunk := range slices.Chunk(txs, intakeBatch) {
		candidates := make([]candidate, len(chunk))
		for i, tx := range chunk {
			candidates[i] = d.submitted(tx)
		}
		if err := d.offer(ctx, candidates); err != nil {
			return append(errs, slices.Repeat([]error{err}, len(txs)-len(errs))...)
		}
		for _, c := range candidates {
			errs = append(errs, c.err)
		}
	}
	return errs
}

// Receive is [Driver.ReceiveFrom] for a network that does not tell its peers apart,
// which then count as one trusted peer. It reports whether any transaction is new.
func (d *Driver) Receive(txs [][]byte) bool {
	return len(d.ReceiveFrom(Source{Trusted: true}, txs)) > 0
}

// ReceiveFrom takes gossiped transactions, and returns those that are new to the
// mempool, in order: the only ones to pass on. One that is sent again for want of a
// block is passed on later by the driver itself, if it is a stranger's then through
// a [Relayer]. The call waits behind consensus and better sources, so give strangers
// goroutines of their own.
func (d *Driver) ReceiveFrom(source Source, txs [][]byte) (fresh [][]byte) {
	for chunk := range slices.Chunk(txs, intakeBatch) {
		candidates := d.screen(source.share(), chunk)
		if d.offer(d.life, candidates) != nil {
			break
		}
		for i := range candidates {
			if c := &candidates[i]; c.fresh {
				fresh = append(fresh, c.Tx)
			}
		}
	}
	return fresh
}

// screen drops the gossip that can be judged without the application or the store.
func (d *Driver) screen(source mempool.Source, txs [][]byte) (candidates []candidate) {
	now := time.Now()
	for i, tx := range txs {
		if len(tx) == 0 || len(tx) > d.genesis.Chain.MaxTxSize {
			continue
		}
		o := mempool.Offer{Source: source, Hash: TxHash(tx), Tx: tx}
		if d.mempool.Known(o, now) || d.mempool.Shut(o) {
			continue
		}
		if candidates == nil {
			candidates = make([]candidate, 0, len(txs)-i)
		}
		candidates = append(candidates, candidate{Offer: o})
	}
	return candidates
}

func (d *Driver) checkSize(tx []byte) error {
	switch limit := d.genesis.Chain.MaxTxSize; {
	case len(tx) == 0:
		return ErrEmptyTx
	case len(tx) > limit:
		return fmt.Errorf("the transaction is %w: %d bytes, and the limit is %d", ErrTooLarge, len(tx), limit)
	}
	return nil
}
