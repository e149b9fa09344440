package bank

import (
	"context"
	"fmt"

	"github.com/tombola-bft/tombola/chain"
)

// Apply executes a final block. An error stops the node, so a bad transfer gets a code instead.
func (b *Bank) Apply(_ context.Context, block *chain.Block) (out chain.Outcome, err error) {
	out.Results = make([]chain.Result, len(block.Txs))
	for i, tx := range block.Txs {
		if out.Results[i], err = b.execute(tx); err != nil {
			return out, err
		}
	}
	out.Hash, err = b.store.Seal(block.Height)
	return out, err
}

// Commit is called once the node has stored the block.
func (b *Bank) Commit(context.Context) error { return b.store.Commit() }

// execute changes nothing if the transfer fails, so that it can be sent again.
func (b *Bank) execute(tx []byte) (chain.Result, error) {
	// A faulty validator may have put anything in the block, without asking CheckTxs.
	t, result := b.authenticate(tx)
	if result.Code != 0 {
		return result, nil
	}
	from, err := DecodeAccount(b.store.Get(t.From.Key()))
	switch {
	case err != nil:
		return chain.Result{}, err
	case t.Nonce < from.Nonce:
		return nonceUsed(t, from), nil
	case t.Nonce > from.Nonce:
		return failure(CodeNonceAhead, "nonce %d is ahead; the next is %d", t.Nonce, from.Nonce), nil
	case t.Amount > from.Balance:
		return failure(CodeFunds, "the balance is %d, which is less than %d", from.Balance, t.Amount), nil
	}
	b.store.Set(t.From.Key(), Account{from.Balance - t.Amount, from.Nonce + 1}.encode())

	// Read only now, as an account may pay itself.
	to, err := DecodeAccount(b.store.Get(t.To.Key()))
	if err != nil {
		return chain.Result{}, err
	}
	b.store.Set(t.To.Key(), Account{to.Balance + t.Amount, to.Nonce}.encode())
	return chain.Result{Events: []chain.Event{
		chain.NewEvent("transfer", "from", t.From.String(), "to", t.To.String(), "amount", fmt.Sprint(t.Amount)),
		// With this, one condition follows both what an account pays and what it gets.
		chain.NewEvent("account", "address", t.From.String(), "address", t.To.String()),
	}}, nil
}
