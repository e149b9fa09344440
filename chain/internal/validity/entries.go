package validity

import (
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// MaxKeySize is the longest key of an action, in bytes.
const MaxKeySize = 128

var (
	// ErrEmptyTx refuses a transaction of no bytes.
	ErrEmptyTx = errors.New("the transaction is empty")
	// ErrOldGenesis refuses what a network of the first genesis version cannot do.
	ErrOldGenesis = errors.New("this network has genesis version 1")

	errEnvelope = errors.New("the transaction's envelope is malformed")
)

// Envelopes reports whether entries can be other than a client's bytes.
func (r Rules) Envelopes() bool { return r.Genesis.Version >= genesis.Version2 }

// Entry returns the entry for a client's transaction and key, or why there can be none.
func (r Rules) Entry(tx []byte, key string) ([]byte, error) {
	switch err := r.checkTxSize(tx); {
	case err != nil:
		return nil, err
	case len(key) > MaxKeySize:
		return nil, fmt.Errorf("the action's key is %w: %d bytes, and the limit is %d", block.ErrTooLarge, len(key), MaxKeySize)
	case r.Envelopes():
		return block.Enclose(tx, key), nil
	case key != "":
		return nil, fmt.Errorf("%w, which applies the same bytes only once: to repeat an action, vary them or make a genesis of version 2", ErrOldGenesis)
	}
	return tx, nil
}

// OpenEntry is block.OpenEntry under these rules.
func (r Rules) OpenEntry(entry []byte) (block.Kind, []byte) {
	if !r.Envelopes() {
		return block.Plain, entry
	}
	return block.OpenEntry(entry)
}

// Open is block.Open under these rules.
func (r Rules) Open(b *block.Block) {
	if r.Envelopes() {
		block.Open(b)
	}
}

// CheckParams returns nil if a block may carry them.
func (r Rules) CheckParams(params []byte) error {
	switch {
	case len(params) > 0 && r.Genesis.Version < genesis.Version2:
		return fmt.Errorf("%w, whose blocks carry no parameters", ErrOldGenesis)
	case len(params) > block.MaxParamsSize:
		return fmt.Errorf("the parameters are %w: %d bytes, and the limit is %d", block.ErrTooLarge, len(params), block.MaxParamsSize)
	}
	return nil
}

// CheckEntry returns nil if a block may hold an entry of this form and length.
func (r Rules) CheckEntry(entry []byte) error {
	switch kind, tx := r.OpenEntry(entry); kind {
	case block.Barrier:
		return nil
	case block.Malformed:
		return errEnvelope
	default:
		return r.checkTxSize(tx)
	}
}

func (r Rules) checkTxSize(tx []byte) error {
	switch limit := r.Genesis.Chain.MaxTxSize; {
	case len(tx) == 0:
		return ErrEmptyTx
	case len(tx) > limit:
		return fmt.Errorf("the transaction is %w: %d bytes, and the limit is %d", block.ErrTooLarge, len(tx), limit)
	}
	return nil
}

// CheckBarriers returns nil if an opened block's barriers are last, and few enough.
func (r Rules) CheckBarriers(b *block.Block) error {
	entries := b.Entries()
	if count := len(entries) - len(b.Txs); count > block.MaxBarriers {
		return fmt.Errorf("it has %d barriers, and the limit is %d", count, block.MaxBarriers)
	}
	for _, entry := range entries[:len(b.Txs)] {
		if kind, _ := r.OpenEntry(entry); kind == block.Barrier {
			return errors.New("it has a barrier before a transaction")
		}
	}
	return nil
}
