package height

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/consensus"
)

// entries are those of a block to be, with their hashes.
type entries struct {
	list   [][]byte
	hashes []consensus.Hash
}

func (e *entries) add(entry []byte, hash consensus.Hash) {
	e.list, e.hashes = append(e.list, entry), append(e.hashes, hash)
}

// fill has the application choose the transactions, and drops any for which others
// would refuse the block. It leaves entries in Txs, and returns their hashes.
func (h *height) fill(b *block.Block, state execution.State) ([]consensus.Hash, error) {
	limit := h.cfg.Rules.Genesis.Chain.MaxBlockSize
	overhead, err := block.Overhead(b)
	if err != nil {
		return nil, err
	}
	room := limit - overhead
	if room < 0 {
		return nil, fmt.Errorf("the block is %w: its header and its parent's signers take %d bytes, and the limit is %d", block.ErrTooLarge, overhead, limit)
	}
	offered, txs, barriers := h.open(h.spread(h.cfg.Mempool.Oldest(block.MaxTxs, room, block.TxCost)))
	for _, barrier := range barriers.list {
		room -= block.TxCost(barrier)
	}
	envelopes := 0
	for i, tx := range txs {
		envelopes += block.TxCost(offered.list[i]) - block.TxCost(tx)
	}
	b.Txs = slices.Clone(txs)
	chosen, err := state.Build(b, room-envelopes)
	if err != nil {
		return nil, fmt.Errorf("the application: %w", err)
	}
	if !slices.EqualFunc(chosen, txs, slices.Equal) {
		if offered, err = h.cut(h.enclose(chosen, txs, offered, state.BuildsRepeats()), block.MaxTxs-len(barriers.list), room, state.BuildsRepeats()); err != nil {
			return nil, err
		}
	}
	b.Txs = append(offered.list, barriers.list...)
	return append(offered.hashes, barriers.hashes...), nil
}

// open sets the barriers apart, and returns the clients' bytes in the rest.
func (h *height) open(list [][]byte, hashes []consensus.Hash) (offered entries, txs [][]byte, barriers entries) {
	offered, txs = entries{list[:0], hashes[:0]}, make([][]byte, 0, len(list))
	for i, entry := range list {
		if kind, tx := h.cfg.Rules.OpenEntry(entry); kind != block.Barrier {
			offered.add(entry, hashes[i])
			txs = append(txs, tx)
		} else if len(barriers.list) < block.MaxBarriers {
			barriers.add(entry, hashes[i])
		}
	}
	return offered, txs, barriers
}

// enclose gives each chosen transaction the entry in which it was offered, or a new one.
func (h *height) enclose(chosen, txs [][]byte, offered entries, repeats bool) (all entries) {
	places := make(map[string][]int, len(txs))
	for i, tx := range txs {
		places[string(tx)] = append(places[string(tx)], i)
	}
	used := make([]bool, len(txs))
	for _, tx := range chosen {
		switch left := places[string(tx)]; {
		case len(left) == 0 || repeats && used[left[0]]:
			if h.cfg.Rules.Envelopes() && len(tx) > 0 {
				tx = block.Enclose(tx, "")
			}
			all.add(tx, block.TxHash(tx))
		case !used[left[0]]:
			all.add(offered.list[left[0]], offered.hashes[left[0]])
			if used[left[0]] = true; len(left) > 1 {
				places[string(tx)] = left[1:]
			}
		}
	}
	return all
}

// cut keeps the valid entries, up to a count and a room. With repeats, it makes a new action of each.
func (h *height) cut(all entries, count, room int, repeats bool) (kept entries, err error) {
	faults, err := h.txFaults(all.list, all.hashes)
	if err != nil {
		return kept, err
	}
	for i, entry := range all.list {
		if repeats && h.cfg.Rules.Envelopes() && (errors.Is(faults[i], errReplayed) || errors.Is(faults[i], errRepeated)) {
			_, tx := block.OpenEntry(entry)
			if faults[i] = h.cfg.Rules.CheckEntry(entry); faults[i] == nil {
				entry = block.Enclose(tx, rand.Text())
				all.hashes[i] = block.TxHash(entry)
			}
		}
		if faults[i] != nil {
			h.cfg.Logger.Warn("left a transaction out of a block", "height", h.setup.Instance, "tx", all.hashes[i], "reason", faults[i])
			continue
		}
		if room -= block.TxCost(entry); room < 0 || len(kept.list) == count {
			h.cfg.Logger.Warn("the application chose more than fits in a block", "height", h.setup.Instance, "dropped", len(all.list)-i)
			break
		}
		kept.add(entry, all.hashes[i])
	}
	return kept, nil
}
