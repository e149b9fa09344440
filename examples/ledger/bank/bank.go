// Package bank is the ledger's application: accounts, and signed transfers between them.
package bank

import (
	"context"
	"fmt"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/merkle"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// A Bank is one node's copy of all accounts.
type Bank struct {
	store   *merkle.Store
	network consensus.Hash
}

var _ chain.Application = (*Bank)(nil)

// Open keeps the accounts in a folder. Close the bank after its node has stopped.
func Open(dir string) (*Bank, error) {
	store, err := merkle.Open(dir)
	if err != nil {
		return nil, err
	}
	return &Bank{store: store}, nil
}

// Start tells the node how far the store has come. The node applies the blocks after that.
func (b *Bank) Start(_ context.Context, g *genesis.Genesis) (chain.State, error) {
	b.network = g.ID()
	if stored := b.store.Get(networkKey); stored == nil {
		if err := b.fund(g.Chain.AppState); err != nil {
			return chain.State{}, fmt.Errorf("the app_state of the genesis: %w", err)
		}
	} else if string(stored) != b.network.String() {
		return chain.State{}, fmt.Errorf("the accounts are those of the network %s, and the genesis is of %s", stored, b.network)
	}
	return chain.State{
		Height: b.store.Height(), Hash: b.store.Hash(),
		// Query and CheckTxs only read committed states, which the store allows at any time.
		ConcurrentQueries: 8, ConcurrentChecks: true,
	}, nil
}

// Close saves what is committed.
func (b *Bank) Close() error { return b.store.Close() }
