package bank

import (
	"cmp"
	"context"
	"slices"

	"github.com/tombola-bft/tombola/chain"
)

// Build holds nothing back. A transfer that waited in the mempool for a nonce which never
// comes would take the room of others in every draft.
func (*Bank) Build(_ context.Context, draft *chain.Block, _ int) ([][]byte, error) {
	return inNonceOrder(draft.Txs), nil
}

// Check refuses a block in which an account's nonces go down.
func (*Bank) Check(_ context.Context, block *chain.Block) (bool, error) {
	return slices.EqualFunc(block.Txs, inNonceOrder(block.Txs), slices.Equal), nil
}

// inNonceOrder sorts each sender's transfers among the places that they already have.
func inNonceOrder(txs [][]byte) [][]byte {
	nonces, places := make([]Nonce, len(txs)), map[Address][]int{}
	for i, tx := range txs {
		if t, err := ParseTransfer(tx); err == nil {
			nonces[i], places[t.From] = t.Nonce, append(places[t.From], i)
		}
	}
	sorted := slices.Clone(txs)
	for _, own := range places { // no two share a place, so the map's order does not matter
		byNonce := slices.SortedStableFunc(slices.Values(own), func(i, j int) int { return cmp.Compare(nonces[i], nonces[j]) })
		for k, place := range own {
			sorted[place] = txs[byNonce[k]]
		}
	}
	return sorted
}
