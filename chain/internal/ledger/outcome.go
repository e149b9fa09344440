package ledger

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

const (
	outcomeVersion = 1
	resultsDomain  = "tombola/results/1"
)

// A Summary is what a node keeps of an outcome.
type Summary struct {
	AppHash     []byte
	ResultsHash consensus.Hash
	failures    []failure
	// results are encoded, and only in a summary that has yet to be saved.
	results []byte
}

type failure struct {
	index uint32
	code  app.Code
}

// Summarize checks that the outcome fits the block.
func Summarize(b *block.Block, o app.Outcome) (Summary, error) {
	switch {
	case len(o.Hash) > block.MaxAppHashSize:
		return Summary{}, fmt.Errorf("its hash has %d bytes, and the limit is %d", len(o.Hash), block.MaxAppHashSize)
	case len(o.Results) != 0 && len(o.Results) != len(b.Txs):
		return Summary{}, fmt.Errorf("it gave %d results for %d transactions", len(o.Results), len(b.Txs))
	}
	s := Summary{AppHash: bytes.Clone(o.Hash), results: encodeResults(o.Results)}
	covered := appendMembers([]byte(resultsDomain), o.Validators)
	for i, r := range o.Results {
		if r.Code != 0 {
			s.failures = append(s.failures, failure{uint32(i), r.Code})
		}
		// Plain successes are left out, as they are from an outcome with no results.
		if r.Code != 0 || len(r.Data) > 0 {
			covered = wire.AppendBytes(wire.AppendUint(wire.AppendUint(covered, i), r.Code), r.Data)
		}
	}
	s.ResultsHash = sha256.Sum256(covered)
	return s, nil
}

// Matches holds the outcome of a block against the header of the next.
func (s Summary) Matches(next *block.Header) error {
	switch {
	case !bytes.Equal(s.AppHash, next.AppHash):
		return &app.DivergenceError{Height: next.Height - 1, Ours: s.AppHash, Theirs: next.AppHash}
	case s.ResultsHash != next.ResultsHash:
		return &app.DivergenceError{Height: next.Height - 1, Results: true, Ours: s.ResultsHash[:], Theirs: next.ResultsHash[:]}
	}
	return nil
}

func (s Summary) encode() []byte {
	b := append(wire.AppendBytes([]byte{outcomeVersion}, s.AppHash), s.ResultsHash[:]...)
	b = wire.AppendUint(b, len(s.failures))
	for _, f := range s.failures {
		b = wire.AppendUint(wire.AppendUint(b, f.index), f.code)
	}
	return b
}

func decodeSummary(data []byte) (Summary, error) {
	r := wire.NewReader(data)
	r.Version("a block's outcome", outcomeVersion)
	s := Summary{AppHash: r.Bytes(block.MaxAppHashSize)}
	copy(s.ResultsHash[:], r.Fixed(len(s.ResultsHash)))
	for range r.Count(block.MaxTxs, 2) {
		s.failures = append(s.failures, failure{uint32(r.Uint(block.MaxTxs)), app.Code(r.Uint(math.MaxUint32))})
	}
	return s, r.Finish()
}

// SummaryAt is the outcome of a stored height: as the next header has it, or for
// the last block as this node's application gave it.
func (l *Ledger) SummaryAt(height consensus.Instance) (Summary, error) {
	if oldest := l.Oldest(); height+1 < oldest {
		return Summary{}, fmt.Errorf("the application is at height %d, and the blocks before %d have been pruned: "+
			"restore a backup, or start again from a snapshot", height, oldest)
	}
	if height < l.Stored() {
		next, err := l.header(height + 1)
		return Summary{AppHash: next.AppHash, ResultsHash: next.ResultsHash}, err
	}
	data, err := l.store.Outcome(height)
	if err == nil && data == nil {
		err = fmt.Errorf("the application has committed block %d, which this node never applied: reset its state", height)
	}
	if err != nil {
		return Summary{}, err
	}
	return decodeSummary(data)
}
