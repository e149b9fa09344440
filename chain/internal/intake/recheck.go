package intake

import (
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/consensus"
)

// leastRecheck is the time for strangers' transactions on a chain with little or no
// pause between blocks.
const leastRecheck = 50 * time.Millisecond

// Recheck drops the transactions that the last block has made invalid.
//
// The next block waits for it. So strangers' transactions get half the pause between
// blocks, and the rest of them are dropped, for their senders' nodes to send again.
func (in *Intake) Recheck(check execution.CheckTxs) error {
	var dropped []consensus.Hash
	var why []error
	defer func() { in.cfg.Mempool.Drop(dropped, func(i int) error { return why[i] }) }()
	left := max(in.cfg.Rules.Genesis.Chain.BlockInterval/2, leastRecheck)
	for waiting := in.cfg.Mempool.Waiting(); len(waiting) > 0; {
		var txs [][]byte
		var hashes []consensus.Hash
		strangers := 0
		for ; len(waiting) > 0 && strangers < smallBatch; waiting = waiting[1:] {
			o := waiting[0]
			if o.Barrier {
				continue
			}
			if o.Source.Class == mempool.Stranger {
				if left <= 0 {
					dropped, why = append(dropped, o.Hash), append(why, mempool.ErrFull)
					continue
				}
				strangers++
			}
			_, tx := in.cfg.Rules.OpenEntry(o.Tx)
			txs, hashes = append(txs, tx), append(hashes, o.Hash)
		}
		began := time.Now()
		results, err := check(txs, true)
		if err != nil {
			return err
		}
		left -= time.Since(began) * time.Duration(strangers) / time.Duration(max(len(txs), 1))
		for i, result := range results {
			if result.Code != 0 {
				dropped, why = append(dropped, hashes[i]), append(why, &app.RefusedError{Result: result})
			}
		}
	}
	return nil
}
