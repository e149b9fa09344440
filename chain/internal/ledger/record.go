package ledger

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/blockstore"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// A record is a final block as it is stored and sent: a version, the certificate of
// Commits, and the block.
const recordVersion = 1

// A Final is a block with its certificate.
type Final struct {
	*block.Block
	Commit consensus.Certificate

	record []byte
	// nextSeed is zero until the block's seed proof has been checked.
	nextSeed consensus.Hash
}

// NewFinal is for a block that has been decided here.
func NewFinal(b *block.Block, commit consensus.Certificate, nextSeed consensus.Hash) (Final, error) {
	cert, err := commit.AppendBinary(nil)
	record := append(make([]byte, 0, 8+len(cert)+b.Size()), recordVersion)
	return Final{b, commit, append(wire.AppendBytes(record, cert), b.Bytes()...), nextSeed}, err
}

// Record is the block and its certificate as they are stored and sent.
func (f Final) Record() []byte { return f.record }

func (f Final) stored() blockstore.Block {
	return storedOf(f.record, f.EntryHashes(), f.Evidence)
}

func storedOf(record []byte, entries []consensus.Hash, evidence []block.Evidence) blockstore.Block {
	b := blockstore.Block{Record: record, Txs: entries}
	for _, e := range evidence {
		b.Offences = append(b.Offences, blockstore.Offence(validity.OffenceOf(e)))
	}
	return b
}

func splitRecord(record []byte) (commit, data []byte, err error) {
	r := wire.NewReader(record)
	r.Version("a block's record", recordVersion)
	commit = r.Bytes(consensus.MaxBlockSize)
	return commit, r.Fixed(r.Len()), r.Err()
}

func decodeRecord(record []byte, limit int) (f Final, err error) {
	commit, data, err := splitRecord(record)
	if err = cmp.Or(err, f.Commit.UnmarshalBinary(commit)); err != nil {
		return Final{}, err
	}
	f.record = record
	f.Block, err = block.Decode(data, limit)
	return f, err
}

func headerOfRecord(record []byte) (block.Header, error) {
	_, data, err := splitRecord(record)
	header, headerErr := block.DecodeHeader(data)
	return header, cmp.Or(err, headerErr)
}

func txsOfRecord(record []byte) ([]consensus.Hash, error) {
	f, err := decodeRecord(record, consensus.MaxBlockSize)
	if err != nil {
		return nil, err
	}
	return f.EntryHashes(), nil
}

// Export returns the record of a stored block, or nil.
func (l *Ledger) Export(height consensus.Instance) (record []byte, err error) {
	err = l.store.Read(height, func(stored []byte) error {
		record = bytes.Clone(stored)
		return nil
	})
	if errors.Is(err, ErrNotFound) || errors.Is(err, app.ErrPruned) {
		return nil, nil
	}
	return record, err
}

// VerifyRun verifies other nodes' records that follow the tip, under its [Ledger.NextValidators].
// It stops at a change of validators, who are known only once the blocks before have been
// applied. With an error, which wraps consensus.ErrInvalid, it returns the sound ones before.
func (l *Ledger) VerifyRun(records [][]byte, roster *keys.Roster) (run []Final, err error) {
	parent := l.Tip().Link
	for _, record := range records {
		if parent.Validators != roster.Hash() {
			break
		}
		f, err := decodeRecord(record, l.rules.Genesis.Chain.MaxBlockSize)
		if err == nil {
			err = parent.LeadsTo(&f.Header)
		}
		if err == nil {
			err = l.rules.CheckFinal(&f.Header, f.Commit, roster)
		}
		if err == nil {
			f.nextSeed, err = l.rules.NextSeed(&f.Header, roster)
		}
		if err != nil {
			return run, fmt.Errorf("%w block %d: %w", consensus.ErrInvalid, parent.Height+1, err)
		}
		l.rules.Open(f.Block)
		run, parent = append(run, f), validity.LinkOf(&f.Header, f.nextSeed)
	}
	return run, nil
}
