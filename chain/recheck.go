package chain

import (
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/mempool"
)

// leastRecheck is the time for strangers' transactions on a chain with little or no
// pause between blocks.
const leastRecheck = 50 * time.Millisecond

// recheckMempool drops the transactions that the last block has made invalid. It
// runs once for each state, as an application that counts sequence numbers would
// refuse them all the second time.
//
// The next block waits for it. So strangers' transactions get half the pause between
// blocks, and the rest of them are dropped, for their senders' nodes to send again.
func (d *Driver) recheckMempool() error {
	if !d.recheck || d.rechecked {
		return nil
	}
	d.rechecked = true
	var dropped []consensus.Hash
	var why []error
	defer func() { d.mempool.Remove(dropped, func(i int) (Receipt, error) { return Receipt{}, why[i] }) }()
	left := max(d.genesis.Chain.BlockInterval/2, leastRecheck)
	for waiting := d.mempool.Waiting(); len(waiting) > 0; {
		var txs [][]byte
		var hashes []consensus.Hash
		strangers := 0
		for ; len(waiting) > 0 && strangers < smallBatch; waiting = waiting[1:] {
			o := waiting[0]
			if o.Source.Class == mempool.Stranger {
				if left <= 0 {
					dropped, why = append(dropped, o.Hash), append(why, ErrMempoolFull)
					continue
				}
				strangers++
			}
			txs, hashes = append(txs, o.Tx), append(hashes, o.Hash)
		}
		began := time.Now()
		results, err := d.checkTxs(txs, true)
		if err != nil {
			return err
		}
		left -= time.Since(began) * time.Duration(strangers) / time.Duration(max(len(txs), 1))
		for i, result := range results {
			if result.Code != 0 {
				dropped, why = append(dropped, hashes[i]), append(why, &RefusedError{result})
			}
		}
	}
	return nil
}
