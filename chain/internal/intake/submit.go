package intake

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
)

// A candidate is a transaction on its way into the mempool.
type candidate struct {
	mempool.Offer
	// watched marks one whose sender waits.
	watched bool

	err   error
	fresh bool // the mempool took it, and did not have it before
	wait  *mempool.Wait
}

func (c *candidate) local() bool { return c.Source.Class == mempool.Local }

// submitted is the candidate for a transaction from the node's own client.
func (in *Intake) submitted(ctx context.Context, tx []byte) candidate {
	c := candidate{Offer: mempool.Offer{Tx: tx}, err: in.cfg.Rules.CheckTxSize(tx)}
	if c.err != nil {
		return c
	}
	c.Hash = block.TxHash(tx)
	var pause time.Duration
	if pause, c.err = in.cfg.Mempool.AtDoor(c.Hash, time.Now()); pause > 0 {
		select {
		case <-time.After(pause):
			_, c.err = in.cfg.Mempool.AtDoor(c.Hash, time.Now())
		case <-ctx.Done():
			c.err = ctx.Err()
		}
	}
	return c
}

// Submit is chain.Driver.Submit.
func (in *Intake) Submit(ctx context.Context, tx []byte) (app.Receipt, error) {
	c := []candidate{in.submitted(ctx, tx)}
	c[0].watched = true
	if err := in.process(ctx, c); err != nil {
		return app.Receipt{}, err
	}
	if c[0].err != nil {
		return app.Receipt{}, c[0].err
	}
	select {
	case <-c[0].wait.Done:
		return c[0].wait.Result, c[0].wait.Err
	case <-ctx.Done():
		return app.Receipt{}, ctx.Err()
	case <-in.cfg.Life.Done():
		return app.Receipt{}, in.cfg.Life.Err()
	}
}

// Add is chain.Driver.Add.
func (in *Intake) Add(ctx context.Context, txs ...[]byte) []error {
	errs := make([]error, 0, len(txs))
	for chunk := range slices.Chunk(txs, maxBatch) {
		candidates := make([]candidate, len(chunk))
		for i, tx := range chunk {
			candidates[i] = in.submitted(ctx, tx)
		}
		if err := in.process(ctx, candidates); err != nil {
			return append(errs, slices.Repeat([]error{err}, len(txs)-len(errs))...)
		}
		for _, c := range candidates {
			errs = append(errs, c.err)
		}
	}
	return errs
}

// Receive takes gossiped transactions, and returns those that are new to the mempool.
func (in *Intake) Receive(source mempool.Source, txs [][]byte) (fresh [][]byte) {
	for chunk := range slices.Chunk(txs, maxBatch) {
		candidates, offered := in.prefilter(source, chunk)
		if in.process(in.cfg.Life.Context(), candidates) != nil {
			break
		}
		for i := range candidates {
			c := &candidates[i]
			if c.fresh {
				fresh = append(fresh, c.Tx)
			}
			if c.fresh || errors.Is(c.err, mempool.ErrFull) {
				offered.add(c.Tx)
			}
		}
		in.cfg.Mempool.Offered(source, offered.txs, offered.bytes, time.Now())
	}
	return fresh
}

type volume struct{ txs, bytes int }

func (v *volume) add(tx []byte) { v.txs, v.bytes = v.txs+1, v.bytes+len(tx) }

// prefilter drops the gossip that can be judged without the application or the store.
func (in *Intake) prefilter(source mempool.Source, txs [][]byte) (candidates []candidate, noRoom volume) {
	now := time.Now()
	for i, tx := range txs {
		if in.cfg.Rules.CheckTxSize(tx) != nil {
			continue
		}
		o := mempool.Offer{Source: source, Hash: block.TxHash(tx), Tx: tx}
		if in.cfg.Mempool.Known(o, now) {
			continue
		}
		if in.cfg.Mempool.NoRoom(o) {
			noRoom.add(tx)
			continue
		}
		if candidates == nil {
			candidates = make([]candidate, 0, len(txs)-i)
		}
		candidates = append(candidates, candidate{Offer: o})
	}
	return candidates, noRoom
}
