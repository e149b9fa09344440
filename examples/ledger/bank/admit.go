package bank

import (
	"context"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/merkle"
)

// CheckTxs refuses only what can never succeed. A nonce that is ahead and a balance that is
// short may both be put right by transfers that are still waiting.
func (b *Bank) CheckTxs(_ context.Context, txs [][]byte, _ bool) ([]chain.Result, error) {
	results := make([]chain.Result, len(txs))
	err := b.store.Read(0, func(v merkle.View) error {
		for i, tx := range txs {
			var t Transfer
			if t, results[i] = b.authenticate(tx); results[i].Code != 0 {
				continue
			}
			from, err := accountIn(v, t.From)
			if err != nil {
				return err
			}
			if t.Nonce < from.Nonce {
				results[i] = nonceUsed(t, from)
			}
		}
		return nil
	})
	return results, err
}

func (b *Bank) authenticate(tx []byte) (Transfer, chain.Result) {
	t, err := ParseTransfer(tx)
	switch {
	case err != nil:
		return t, failure(CodeMalformed, "%v", err)
	case !t.isSigned(b.network):
		return t, failure(CodeSignature, "the signature is not the sender's, or is for another network")
	}
	return t, chain.Result{}
}

func nonceUsed(t Transfer, from Account) chain.Result {
	return failure(CodeNonceUsed, "nonce %d is used; the next is %d", t.Nonce, from.Nonce)
}
