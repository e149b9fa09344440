package chain

import (
	"context"
	"errors"
	"slices"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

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

// Submit is [Driver.SubmitAction] for an action with no key.
func (d *Driver) Submit(ctx context.Context, tx []byte) (Receipt, error) {
	return d.SubmitAction(ctx, Action{Tx: tx})
}

// SubmitAction adds a transaction and waits until it is in a final block, which may hold
// it with a code of failure. If ctx ends first, the transaction may still get there.
// The caller must not change its bytes afterwards, here or in [Driver.AddActions].
func (d *Driver) SubmitAction(ctx context.Context, a Action) (Receipt, error) {
	return d.intake.Submit(ctx, a)
}

// Add is [Driver.AddActions] for actions with no key, but it goes on past one that finds no room.
func (d *Driver) Add(ctx context.Context, txs ...[]byte) []error {
	actions := make([]Action, len(txs))
	for i, tx := range txs {
		actions[i].Tx = tx
	}
	errs := d.AddActions(ctx, actions...)
	if full := slices.IndexFunc(errs, func(err error) bool { return errors.Is(err, ErrMempoolFull) }); full >= 0 {
		for i := full + 1; i < len(actions); i++ {
			errs[i] = d.AddActions(ctx, actions[i])[0]
		}
	}
	return errs
}

// AddActions puts transactions in the mempool and gossips them, without waiting for a block.
// It returns an error, or nil, for each. One that is waiting already is no error. Blocks take
// them in the order in which this node did, so once one finds no room the rest are refused too.
func (d *Driver) AddActions(ctx context.Context, actions ...Action) []error {
	return d.intake.Add(ctx, actions...)
}

// Offer is [Driver.AddActions] for one, and also tells what the application said in accepting it.
func (d *Driver) Offer(ctx context.Context, a Action) (Admission, error) {
	return d.intake.Offer(ctx, a)
}

// Receive is [Driver.ReceiveFrom] for a network that does not tell its peers apart,
// which then count as one trusted peer. It reports whether any transaction is new.
func (d *Driver) Receive(txs [][]byte) bool {
	return len(d.ReceiveFrom(Source{Trusted: true}, engine.TxRun{Txs: txs}).Txs) > 0
}

// ReceiveFrom takes gossiped transactions, and returns the part that is new to the mempool:
// the only one to pass on. What is sent again for want of a block is passed on later by the
// driver itself. The call waits behind consensus and better sources, and briefly for the run
// that this one follows, so give each peer a goroutine of its own.
func (d *Driver) ReceiveFrom(source Source, run engine.TxRun) (fresh engine.TxRun) {
	return d.intake.Receive(source.share(), run)
}

// A Waiting transaction is in the mempool. Its bytes are read-only.
type Waiting struct {
	Hash consensus.Hash
	Tx   []byte
}

// Mempool returns up to limit of the waiting transactions, the oldest first.
func (d *Driver) Mempool(limit int) (waiting []Waiting) {
	d.mempool.Each(func(hash *consensus.Hash, entry []byte) bool {
		if kind, tx := d.rules.OpenEntry(entry); kind != block.Barrier && len(waiting) < limit {
			waiting = append(waiting, Waiting{*hash, tx})
		}
		return len(waiting) < limit
	})
	return waiting
}
