package chain

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/mempool"
)

// intakeBatch is about the most transactions that hold the application's turn at
// once, so that a flood of them cannot keep a vote waiting for long.
const intakeBatch = 1024

// A Receipt tells where a transaction is, and what came of it.
type Receipt struct {
	Height consensus.Instance `json:"height"`
	// Block is the hash of the block, and Tx that of the transaction.
	Block consensus.Hash `json:"hash"`
	Tx    consensus.Hash `json:"tx"`
	Index int            `json:"index"`
	Result
}

// A candidate is a transaction on its way into the mempool.
type candidate struct {
	tx   []byte
	hash consensus.Hash
	// local marks one that was submitted here, and watched one whose sender waits.
	local, watched bool

	err  error
	wait *mempool.Wait[Receipt]
}

// intake gathers the candidates of concurrent callers. Whoever has the lead takes
// all that have gathered to the application as one batch.
type intake struct {
	lead  gate
	mu    sync.Mutex
	queue []*request
}

type request struct {
	candidates []candidate
	done       chan struct{}
}

// Submit adds a transaction and waits until it is in a final block, which may hold
// it with a code of failure. If ctx ends first, the transaction may still get there.
// The caller must not change tx afterwards, here or in [Driver.Add].
func (d *Driver) Submit(ctx context.Context, tx []byte) (Receipt, error) {
	c := []candidate{{tx: tx, local: true, watched: true}}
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
func (d *Driver) Add(ctx context.Context, txs ...[]byte) []error { return d.add(ctx, txs, true) }

// Receive takes gossiped transactions, and reports whether any is worth passing on.
func (d *Driver) Receive(txs [][]byte) bool { return slices.Contains(d.add(d.life, txs, false), nil) }

func (d *Driver) add(ctx context.Context, txs [][]byte, local bool) []error {
	errs := make([]error, 0, len(txs))
	for chunk := range slices.Chunk(txs, intakeBatch) {
		candidates := make([]candidate, len(chunk))
		for i, tx := range chunk {
			candidates[i] = candidate{tx: tx, local: local}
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

func (d *Driver) checkSize(tx []byte) error {
	switch limit := d.genesis.Chain.MaxTxSize; {
	case len(tx) == 0:
		return ErrEmptyTx
	case len(tx) > limit:
		return fmt.Errorf("the transaction is %w: %d bytes, and the limit is %d", ErrTooLarge, len(tx), limit)
	}
	return nil
}

// offer settles the candidates. After an error the caller must not read them, as
// another may yet be at work on them.
func (d *Driver) offer(ctx context.Context, candidates []candidate) error {
	open := false
	for i := range candidates {
		c := &candidates[i]
		if c.err = d.checkSize(c.tx); c.err == nil {
			c.hash, open = TxHash(c.tx), true
		}
	}
	if !open {
		return nil
	}
	r, in := &request{candidates, make(chan struct{})}, &d.intake
	in.mu.Lock()
	in.queue = append(in.queue, r)
	in.mu.Unlock()
	for {
		select {
		case <-r.done:
			return nil
		case in.lead <- struct{}{}:
			err := d.serveIntake(ctx, r)
			in.lead.leave()
			if err != nil {
				in.withdraw(r)
				return err
			}
		case <-ctx.Done():
			in.withdraw(r)
			return ctx.Err()
		}
	}
}

func (in *intake) withdraw(r *request) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.queue = slices.DeleteFunc(in.queue, func(other *request) bool { return other == r })
}

func (in *intake) take() (batch []*request) {
	in.mu.Lock()
	defer in.mu.Unlock()
	n := 0
	for count := 0; n < len(in.queue) && count < intakeBatch; n++ {
		count += len(in.queue[n].candidates)
	}
	batch = slices.Clone(in.queue[:n])
	in.queue = slices.Delete(in.queue, 0, n)
	return batch
}

// serveIntake serves one batch, unless the leader's own request is settled already.
func (d *Driver) serveIntake(ctx context.Context, own *request) error {
	select {
	case <-own.done:
		return nil
	default:
	}
	if err := d.visit(ctx); err != nil {
		return err
	}
	defer d.turn.leave()
	batch := d.intake.take()
	var open []*candidate
	for _, r := range batch {
		defer close(r.done)
		for i := range r.candidates {
			if c := &r.candidates[i]; c.err == nil {
				open = append(open, c)
			}
		}
	}
	err := d.admit(open)
	if err == nil {
		d.adopt(open)
		return nil
	}
	if errors.Is(err, ErrInterrupted) {
		d.interrupted(err)
	} else {
		d.fail(err)
		err = d.stopped()
	}
	for _, c := range open {
		c.err = err
	}
	return nil
}

// admit gives each candidate a place in the mempool, or an error.
func (d *Driver) admit(candidates []*candidate) error {
	first := make(map[consensus.Hash]*candidate, len(candidates))
	var fresh []*candidate
	for _, c := range candidates {
		if first[c.hash] == nil && !d.mempool.Has(c.hash) {
			first[c.hash], fresh = c, append(fresh, c)
		}
	}
	fresh, err := d.sift(fresh)
	if err != nil {
		return err
	}
	txs := make([][]byte, len(fresh))
	for i, c := range fresh {
		txs[i] = c.tx
	}
	results, err := d.checkTxs(txs, false)
	if err != nil {
		return err
	}
	now := time.Now()
	for i, c := range fresh {
		if results[i].Code != 0 {
			c.err = &RefusedError{results[i]}
		} else {
			c.err = d.mempool.Add(c.hash, c.tx, now)
		}
	}
	for _, c := range candidates {
		if twin := first[c.hash]; twin != nil {
			c.err = twin.err
		}
	}
	return nil
}

// sift keeps those that are in no block and have room. The application sees no
// others, since it may count on each one that it accepts.
func (d *Driver) sift(candidates []*candidate) (kept []*candidate, err error) {
	hashes := make([]consensus.Hash, len(candidates))
	for i, c := range candidates {
		hashes[i] = c.hash
	}
	places, err := d.store.Find(hashes)
	if err != nil {
		return nil, err
	}
	size := 0
	for i, c := range candidates {
		switch {
		case places[i].Height > 0 && !c.local:
			c.err = errReplayed
		case places[i].Height > 0:
			receipt, err := d.receipt(c.hash, places[i])
			if err != nil {
				return nil, err
			}
			c.err = &DuplicateError{receipt}
		default:
			if c.err = d.mempool.Room(len(kept)+1, size+len(c.tx)); c.err == nil {
				kept, size = append(kept, c), size+len(c.tx)
			}
		}
	}
	return kept, nil
}

// adopt gossips the admitted candidates that were submitted here, and starts their waits.
func (d *Driver) adopt(candidates []*candidate) {
	var txs [][]byte
	now := time.Now()
	for _, c := range candidates {
		if c.err != nil || !c.local {
			continue
		}
		if tx := d.mempool.Adopt(c.hash, now); tx != nil {
			txs = append(txs, tx)
		}
		if c.watched {
			c.wait = d.mempool.Watch(c.hash)
		}
	}
	if network := d.network.Load(); network != nil && len(txs) > 0 {
		(*network).SendTransactions(txs)
	}
}
