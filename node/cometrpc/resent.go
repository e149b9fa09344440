package cometrpc

import (
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
)

const maxResent = 4096

// resent has the keys under which failed bytes were lately sent again. The chain forgets a failure
// before it forgets what followed, and a retry in between would otherwise be a new action.
type resent struct {
	keys *lru.Cache[consensus.Hash, resentKey]
}

type resentKey struct {
	key   string
	until time.Time
}

func newResent() resent {
	keys, _ := lru.New[consensus.Hash, resentKey](maxResent) // only a size below 1 fails
	return resent{keys}
}

func (r resent) note(a chain.Action, lookBack time.Duration) {
	r.keys.Add(chain.TxHash(a.Tx), resentKey{a.Key, time.Now().Add(lookBack)})
}

// keyOf is empty for bytes that were not.
func (r resent) keyOf(tx []byte) string {
	if k, ok := r.keys.Get(chain.TxHash(tx)); ok && time.Now().Before(k.until) {
		return k.key
	}
	return ""
}
