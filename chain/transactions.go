package chain

import (
	"context"

	"github.com/tombola-bft/tombola/chain/internal/mempool"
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

// Submit adds a transaction and waits until it is in a final block, which may hold
// it with a code of failure. If ctx ends first, the transaction may still get there.
// The caller must not change tx afterwards, here or in [Driver.Add].
func (d *Driver) Submit(ctx context.Context, tx []byte) (Receipt, error) {
	return d.intake.Submit(ctx, tx)
}

// Add puts transactions in the mempool and gossips them, without waiting for a
// block. It returns an error, or nil, for each. One that is waiting already is no error.
func (d *Driver) Add(ctx context.Context, txs ...[]byte) []error { return d.intake.Add(ctx, txs...) }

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
	return d.intake.Receive(source.share(), txs)
}
