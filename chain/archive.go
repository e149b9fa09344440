package chain

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

var _ engine.Archive = (*Driver)(nil)

// Decided lists the heights that the node has. It is part of [engine.Archive].
func (d *Driver) Decided() []engine.Span {
	if last := d.tip.Load().height; last > 0 {
		return []engine.Span{{First: 1, Last: last}}
	}
	return nil
}

// Export returns a block with its certificate, or nil. It is part of [engine.Archive].
func (d *Driver) Export(height consensus.Instance) (record []byte, err error) {
	err = d.store.Read(height, func(stored []byte) error {
		record = bytes.Clone(stored)
		return nil
	})
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	return record, err
}

// Import verifies, stores and applies other nodes' exports, in as few writes as the
// validator changes allow. Those before a forged one are kept. It is part of
// [engine.Archive].
func (d *Driver) Import(first consensus.Instance, records [][]byte) error {
	d.advancing.Lock()
	defer d.advancing.Unlock()
	for {
		next := d.tip.Load().height + 1
		if first > next || next-first >= consensus.Instance(len(records)) {
			return nil
		}
		run, err := d.verifyRun(records[next-first:])
		if len(run) > 0 && d.extend(run, time.Now()) != nil {
			return d.stopped()
		}
		if err != nil {
			return err
		}
	}
}

// verifyRun verifies the records that follow the tip, up to a change of validators,
// who are known only once the blocks before have been applied.
func (d *Driver) verifyRun(records [][]byte) (run []final, err error) {
	parent := d.tip.Load().link
	roster, err := d.schedule.at(parent.height + 1)
	if err == nil && roster.Hash() != parent.validators {
		err = fmt.Errorf("block %d names the next validators %s, and this node's application gave %s",
			parent.height, parent.validators, consensus.Hash(roster.Hash()))
	}
	if err != nil {
		d.fail(err)
		return nil, d.stopped()
	}
	for _, record := range records {
		if parent.validators != roster.Hash() {
			break
		}
		f, err := decodeRecord(record, d.genesis.Chain.MaxBlockSize)
		if err == nil {
			err = parent.leadsTo(&f.Header)
		}
		if err == nil {
			err = d.checkFinal(&f.Header, f.commit, roster)
		}
		if err == nil {
			f.nextSeed, err = d.nextSeed(&f.Header, roster)
		}
		if err != nil {
			return run, fmt.Errorf("%w block %d: %w", consensus.ErrInvalid, parent.height+1, err)
		}
		run, parent = append(run, f), f.link()
	}
	return run, nil
}
