package chain

import (
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

var (
	_ engine.Archive  = (*Driver)(nil)
	_ engine.Sequence = (*Driver)(nil)
)

// Next is the height after the last block. It is part of [engine.Sequence].
func (d *Driver) Next() consensus.Instance { return d.Height() + 1 }

// Decided lists the heights that the node has. It is part of [engine.Archive].
func (d *Driver) Decided() []engine.Span {
	if first, last := d.Oldest(), d.Height(); last >= first {
		return []engine.Span{{First: first, Last: last}}
	}
	return nil
}

// Export returns a block with its certificate, or nil. It is part of [engine.Archive].
func (d *Driver) Export(height consensus.Instance) (record []byte, err error) {
	return d.ledger.Export(height)
}

// Import verifies, stores and applies other nodes' exports, in as few writes as the
// validator changes allow. Those before a forged one are kept. It is part of
// [engine.Archive].
func (d *Driver) Import(first consensus.Instance, records [][]byte) error {
	return d.executor.Import(first, records)
}
