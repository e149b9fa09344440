package ledger

import (
	"bytes"
	"cmp"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/blockstore"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// Oldest is the lowest height whose block is whole, or the one after the last.
func (l *Ledger) Oldest() consensus.Instance { return l.store.Oldest() }

// Retain has later writes prune the blocks below a height. It is for the writer.
func (l *Ledger) Retain(from consensus.Instance) { l.retain = from }

// pruning keeps the stubs that the rules for the oldest whole block look back at, so that the
// block can be applied again, here or after a snapshot.
func (l *Ledger) pruning() (p blockstore.Pruning, err error) {
	if p.Blocks = min(l.retain, l.Tip().Height); p.Blocks <= l.Oldest() {
		return blockstore.Pruning{}, nil
	}
	oldest, age := l.Oldest(), l.rules.EvidenceAge()
	p.Stubs, p.Index = max(oldest, age)-age, l.rules.Envelopes()
	if p.Index && p.Stubs > l.store.OldestStub() {
		horizon, err := l.horizon(oldest - 1)
		// One more, by whose time a newcomer sees that it has them all.
		p.Stubs = min(p.Stubs, horizon-1)
		return p, err
	}
	return p, nil
}

// stubOf keeps the record's version and certificate.
func stubOf(record []byte) ([]byte, error) {
	_, data, err := splitRecord(record)
	if err != nil {
		return nil, err
	}
	return block.AppendStub(bytes.Clone(record[:len(record)-len(data)]), data), nil
}

// A Stub is a pruned block with its certificate, which is not verified.
type Stub struct {
	block.Stub
	Commit consensus.Certificate
	record []byte
}

// DecodeStub reads what [Ledger.ExportStub] gave. The stub aliases it.
func DecodeStub(record []byte) (s Stub, err error) {
	commit, data, err := splitRecord(record)
	if err = cmp.Or(err, s.Commit.UnmarshalBinary(commit)); err != nil {
		return s, err
	}
	s.record = record
	s.Stub, err = block.DecodeStub(data)
	return s, cmp.Or(err, validity.CheckPair(&s.Header, s.Commit))
}

func txsOfStub(record []byte) ([]consensus.Hash, error) {
	s, err := DecodeStub(record)
	return s.Entries, err
}

// ExportStub returns that of any block which is whole, or has not gone altogether, and how many
// bytes it read for that.
func (l *Ledger) ExportStub(height consensus.Instance) (stub []byte, read int, err error) {
	err = l.store.ReadAny(height, func(record []byte, isStub bool) (err error) {
		if read = len(record); isStub {
			stub = bytes.Clone(record)
			return nil
		}
		stub, err = stubOf(record)
		return l.blame(height, err)
	})
	return stub, read, err
}

// NextHandover returns the first set of validators that took over above a height and up to the
// tip. from is 0 if there is none.
func (l *Ledger) NextHandover(after consensus.Instance) (from consensus.Instance, validators []byte, err error) {
	if from, err = l.store.NextChange(after); err != nil || from == 0 || from > l.Tip().Height {
		return 0, nil, err
	}
	validators, err = l.store.Validators(from)
	return from, validators, err
}

// DecodeValidators reads a set that NextHandover gave.
func DecodeValidators(data []byte) (*keys.Roster, error) { return decodeRoster(data) }

// RestoreHandover stores a verified change of validators in a ledger that is being restored.
func (l *Ledger) RestoreHandover(last Stub, validators *keys.Roster) error {
	return l.store.WriteHandovers([]blockstore.Handover{{From: last.Height + 1, Validators: encodeRoster(validators), Stub: last.record}})
}

// RestoreStubs appends verified ones to a ledger that is being restored. The last of all comes
// with the header that follows it. Open the ledger again afterwards.
func (l *Ledger) RestoreStubs(stubs []Stub, next *block.Header) error {
	blocks := make([]blockstore.Block, len(stubs))
	for i, s := range stubs {
		blocks[i] = storedOf(s.record, s.Entries, s.Evidence)
	}
	var outcome []byte
	if next != nil {
		outcome = Summary{AppHash: next.AppHash, ResultsHash: next.ResultsHash}.encode()
	}
	return l.store.WriteStubs(stubs[0].Height, blocks, outcome)
}
