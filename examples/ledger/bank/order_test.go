package bank

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tombola-bft/tombola/chain"
)

func TestBuildSortsAndCheckRefusesDisorder(t *testing.T) {
	random, b := rand.New(rand.NewPCG(1, 2)), new(Bank)
	accepts := func(txs [][]byte) bool {
		ok, err := b.Check(t.Context(), &chain.Block{Txs: txs})
		return ok && err == nil
	}
	for range 500 {
		draft := make([][]byte, random.IntN(10))
		for i := range draft {
			draft[i] = Transfer{From: Address{byte(random.IntN(3))}, Amount: Amount(random.IntN(5)), Nonce: Nonce(random.IntN(4))}.encode()
		}
		if accepts(draft) == goesDown(draft) {
			t.Fatalf("Check says %v of %q", accepts(draft), draft)
		}
		built, err := b.Build(t.Context(), &chain.Block{Txs: draft}, 1<<20)
		if err != nil || goesDown(built) || !slices.EqualFunc(sorted(built), sorted(draft), bytes.Equal) {
			t.Fatalf("of %q Build made %q, %v", draft, built, err)
		}
		// The node may leave out any of what Build returns.
		cut := slices.DeleteFunc(slices.Clone(built), func([]byte) bool { return random.IntN(3) == 0 })
		if !accepts(built) || !accepts(cut) {
			t.Fatalf("Check refuses %q or %q", built, cut)
		}
	}
}

func sorted(txs [][]byte) [][]byte { return slices.SortedFunc(slices.Values(txs), bytes.Compare) }

// goesDown passes over what is malformed, as an amount of 0 is.
func goesDown(txs [][]byte) bool {
	last := map[Address]Nonce{}
	for _, tx := range txs {
		if t, err := ParseTransfer(tx); err == nil {
			if t.Nonce < last[t.From] {
				return true
			}
			last[t.From] = t.Nonce
		}
	}
	return false
}
