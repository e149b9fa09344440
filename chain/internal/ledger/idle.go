package ledger

import (
	"bytes"

	"github.com/tombola-bft/tombola/chain/block"
)

// idle gives a tip its Empty and Settled. appHash is the state after the block.
func idle(h *block.Header, appHash []byte) (empty, settled bool) {
	return h.IsEmpty(), h.IsEmpty() && bytes.Equal(h.AppHash, appHash)
}

// ChangeIsPending reports whether the blocks up to a tip have named a set of validators
// that has yet to make a block.
func (l *Ledger) ChangeIsPending(t *Tip) (bool, error) {
	from, err := l.store.LastChange(t.Height + l.rules.Genesis.Chain.ValidatorDelay)
	return from > t.Height, err
}
