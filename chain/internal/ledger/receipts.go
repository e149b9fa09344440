package ledger

import (
	"cmp"
	"errors"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
)

// Receipt tells which block last held a transaction, and what came of it there.
func (l *Ledger) Receipt(tx consensus.Hash) (app.Receipt, error) {
	places, err := l.store.Find([]consensus.Hash{tx})
	if err != nil {
		return app.Receipt{}, err
	}
	place := places[0]
	if errors.Is(l.checkHeight(place.Height), ErrNotFound) {
		return app.Receipt{}, &app.NoReceiptError{Tx: tx, State: app.TxUnknown}
	}
	header, err := l.header(place.Height)
	receipt := []app.Receipt{{Height: place.Height, Block: header.Hash(), Tx: tx, Index: int(place.Index)}}
	if err == nil {
		err = l.fillResults(receipt)
	}
	// Only now, since results that have been pruned meanwhile would pass for a plain success.
	if oldest := l.Oldest(); place.Height < oldest {
		return app.Receipt{}, &app.PrunedError{Height: place.Height, Oldest: oldest, Tx: tx}
	}
	return receipt[0], err
}

// Receipts returns one for each transaction of a block.
func (l *Ledger) Receipts(height consensus.Instance) ([]app.Receipt, error) {
	if err := l.checkHeight(height); err != nil {
		return nil, err
	}
	f, err := l.Load(height)
	if err != nil || len(f.Txs) == 0 {
		return nil, err
	}
	receipts, hash := make([]app.Receipt, len(f.Txs)), f.Hash()
	for i, tx := range f.TxHashes() {
		receipts[i] = app.Receipt{Height: height, Block: hash, Tx: tx, Index: i}
	}
	return receipts, cmp.Or(l.fillResults(receipts), l.checkHeight(height))
}

// fillResults completes the receipts of neighbouring transactions of one block.
func (l *Ledger) fillResults(receipts []app.Receipt) error {
	first := receipts[0].Index
	return l.readResults(receipts[0].Height, nil, func(index int) *app.Result {
		if index < first || index >= first+len(receipts) {
			return nil
		}
		return &receipts[index-first].Result
	})
}

// readResults is decodeResults for a stored block.
func (l *Ledger) readResults(height consensus.Instance, own *app.Outcome, result func(index int) *app.Result) error {
	stored := false
	err := l.store.Results(height, func(record []byte) error {
		if stored = record != nil; !stored {
			return nil
		}
		return decodeResults(record, own, result)
	})
	if err != nil || stored {
		return err
	}
	// The first release kept only the codes of failures.
	data, err := l.store.Outcome(height)
	if err != nil || data == nil {
		return err
	}
	s, err := decodeSummary(data)
	for _, f := range s.failures {
		if r := result(int(f.index)); r != nil {
			r.Code = f.code
		}
	}
	return err
}
