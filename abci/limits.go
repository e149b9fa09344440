package abci

import (
	"fmt"
	"math"
	"slices"
	"sync"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
)

// limits are what an application has asked of its blocks' transactions. Bytes below 1, and gas
// below 0, are no limit.
type limits cmttypes.BlockParams

var noLimits = limits{MaxBytes: -1, MaxGas: -1}

// sizeOf counts as CometBFT and the Cosmos SDK do, which is one more than a block takes.
func sizeOf(tx []byte) int { return 1 + block.TxCost(tx) }

func (l limits) room(room int) int {
	if l.MaxBytes > 0 {
		return int(min(int64(room), l.MaxBytes))
	}
	return room
}

// within returns how many of the first transactions are within the bytes.
func (l limits) within(txs [][]byte) int {
	room := l.room(math.MaxInt)
	for i, tx := range txs {
		if room -= sizeOf(tx); room < 0 {
			return i
		}
	}
	return len(txs)
}

// A budget keeps out of the mempool what fits in no block, and knows the gas of the rest.
type budget struct {
	mu     sync.Mutex // guards the rest, as transactions are checked beside consensus
	limits limits
	// wanted loses those that a block takes. The rest that leave the mempool are pushed out in time.
	wanted *simplelru.LRU[consensus.Hash, int64]
}

// maxWanted is well above what a mempool holds by default. Any more count as wanting no gas.
const maxWanted = 1 << 17

func newBudget() *budget {
	wanted, _ := simplelru.NewLRU[consensus.Hash, int64](maxWanted, nil) // only a size below 1 fails
	return &budget{limits: noLimits, wanted: wanted}
}

func (b *budget) set(l limits) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.limits = l
}

func (b *budget) forget(txs [][]byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i := 0; i < len(txs) && b.wanted.Len() > 0; i++ {
		b.wanted.Remove(chain.TxHash(txs[i]))
	}
}

// admit says why no block could hold the transaction.
func (b *budget) admit(tx []byte, gas int64) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch l := b.limits; {
	case l.within([][]byte{tx}) == 0:
		return fmt.Errorf("it takes %d bytes, and a block has %d", sizeOf(tx), l.MaxBytes)
	case l.MaxGas >= 0 && (gas < 0 || gas > l.MaxGas):
		return fmt.Errorf("it wants %d gas, and a block has %d", gas, l.MaxGas)
	case gas > 0:
		b.wanted.Add(chain.TxHash(tx), gas)
	}
	return nil
}

// fit returns the first transactions that are within the room and the gas. It passes over those
// that are too large by themselves, which would hold up the rest for good.
func (b *budget) fit(txs [][]byte, room int, l limits) [][]byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	left, gas, full := room, l.MaxGas, false
	return slices.DeleteFunc(slices.Clone(txs), func(tx []byte) bool {
		var wants int64
		if l.MaxGas >= 0 && !full {
			wants, _ = b.wanted.Peek(chain.TxHash(tx))
		}
		if full || sizeOf(tx) > room || l.MaxGas >= 0 && wants > l.MaxGas {
			return true
		}
		left, gas = left-sizeOf(tx), gas-wants
		full = left < 0 || l.MaxGas >= 0 && gas < 0
		return full
	})
}
