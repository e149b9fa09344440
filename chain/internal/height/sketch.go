package height

import (
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/sketch"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// unspread tells which transactions other nodes are not likely to hold yet. Gossip takes
// three hops, and under load it queues.
func (h *height) unspread(hashes []consensus.Hash) []bool {
	return h.cfg.Mempool.Unspread(hashes, time.Now().Add(-2*h.waits.Window))
}

// spread leaves to a later block the transactions that voters would have to fetch, beyond
// those that a sketch can carry.
func (h *height) spread(txs [][]byte, hashes []consensus.Hash) ([][]byte, []consensus.Hash) {
	if h.setup.Roster.Len() == 1 {
		return txs, hashes
	}
	kept, room := 0, sketch.Room
	for i, unspread := range h.unspread(hashes) {
		if unspread {
			room -= block.TxCost(txs[i])
		}
		if !unspread || room >= 0 {
			txs[kept], hashes[kept], kept = txs[i], hashes[i], kept+1
		}
	}
	return txs[:kept], hashes[:kept]
}

// Sketch is part of engine.Sketcher. Peers can ask again and again, so each is made once.
func (h *height) Sketch(data []byte) ([]byte, error) {
	header, err := block.DecodeHeader(data)
	if err != nil {
		return nil, err
	}
	hash := header.Hash()
	h.mu.Lock()
	made := h.sketches[hash]
	h.mu.Unlock()
	if made != nil {
		return made, nil
	}
	p, err := h.decode(data)
	if err != nil {
		return nil, err
	}
	made = sketch.Of(p.Block, h.unspread(p.EntryHashes()))
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sketches[hash] = made
	return made, nil
}

// Rebuild is part of engine.Sketcher.
func (h *height) Rebuild(hash consensus.Hash, data []byte) (engine.PartialBlock, error) {
	partial, err := sketch.Rebuild(hash, data, h.cfg.Rules.Genesis.Chain.MaxBlockSize, h.cfg.Mempool)
	if err != nil {
		return nil, err
	}
	h.cfg.Logger.Debug("read a block's sketch", "height", h.setup.Instance, "bytes", len(data), "missing", partial.MissingCount())
	return partial, nil
}

// Parts is part of engine.Sketcher.
func (*height) Parts(data, missing []byte) []byte { return sketch.Parts(data, missing) }
