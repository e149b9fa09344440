package index

import (
	"bytes"
	"fmt"

	dbm "github.com/cometbft/cometbft-db"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	blockkv "github.com/cometbft/cometbft/state/indexer/block/kv"
	"github.com/cometbft/cometbft/state/txindex"
	txkv "github.com/cometbft/cometbft/state/txindex/kv"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

// rows are all that one block adds. The same block and outcome always give the same.
type rows struct {
	keys, values [][]byte
	// skipped counts the attributes that were over a limit.
	skipped int
}

func (r *rows) add(key, value []byte) {
	r.keys, r.values = append(r.keys, key), append(r.values, value)
}

// record lists the keys, since the block may be gone when its rows have to go.
func (r *rows) record() (record []byte) {
	for _, key := range r.keys {
		record = wire.AppendBytes(record, key)
	}
	return record
}

func keysOfRecord(record []byte) (keys [][]byte, err error) {
	r := wire.NewReader(record)
	for r.Len() > 0 && r.Err() == nil {
		keys = append(keys, r.Bytes(len(record)))
	}
	if err := r.Err(); err != nil {
		return nil, fmt.Errorf("%w: %w", errDamaged, err)
	}
	return keys, nil
}

func (x *Index) rowsOf(height consensus.Instance) (*rows, error) {
	overview, err := x.cfg.Chain.Overview(height)
	if err != nil {
		return nil, err
	}
	r, hash := new(rows), overview.Hash()
	if r.add(keyIn(blockHashTable, hash[:]), heightBytes(height)); x.cfg.HashesOnly {
		return r, nil
	}
	b, err := x.cfg.Chain.Block(height)
	if err != nil {
		return nil, err
	}
	outcome, err := x.cfg.Chain.Outcome(height)
	if err != nil {
		return nil, err
	}
	return r, r.addEvents(b, outcome)
}

// noTxHash is the key under which the indexer stores a result that comes with no transaction.
var noTxHash = cmttypes.Tx(nil).Hash()

func (r *rows) addEvents(b *chain.Block, outcome chain.Outcome) error {
	room := budget{left: maxBlockRows}
	defer func() { r.skipped = room.skipped }()
	blocks := blockkv.New(collector{set: func(key, value []byte) { r.add(keyIn(blockEventTable, key), value) }})
	if err := blocks.Index(cmttypes.EventDataNewBlockEvents{Height: int64(b.Height), Events: room.indexable(outcome.Events, maxBlockRows/2)}); err != nil {
		return err
	}
	// The indexer points each row at a transaction's hash, under which it keeps one result. The
	// same bytes can be in two blocks, so here a row points at a place, and no result is kept.
	var place []byte
	txs := txkv.NewTxIndex(collector{set: func(key, _ []byte) {
		if !bytes.Equal(key, noTxHash) {
			r.add(keyIn(txEventTable, key), place)
		}
	}})
	for i, tx := range b.Txs {
		p, result := Place{b.Height, uint32(i)}, outcome.Results[i]
		place = p.bytes()
		r.add(txHashKey(chain.TxHash(tx), result.Code == 0, p), []byte{})
		if err := txs.AddBatch(&txindex.Batch{Ops: []*abcitypes.TxResult{{
			Height: int64(p.Height), Index: p.Index, Result: abcitypes.ExecTxResult{Events: room.indexable(result.Events, maxTxRows)},
		}}}); err != nil {
			return err
		}
	}
	return nil
}

// A collector takes what an indexer writes, so that a block's rows are stored in one write.
// Indexing calls no other method of the store.
type collector struct {
	dbm.DB
	set func(key, value []byte)
}

func (c collector) NewBatch() dbm.Batch { return collecting{set: c.set} }

type collecting struct {
	dbm.Batch
	set func(key, value []byte)
}

func (c collecting) Set(key, value []byte) error {
	c.set(key, value)
	return nil
}

func (collecting) WriteSync() error { return nil }
func (collecting) Close() error     { return nil }
