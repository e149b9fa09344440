package chain

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

const (
	outcomeVersion = 1
	resultsDomain  = "tombola/results/1"
)

// A summary is what a node keeps of an Outcome.
type summary struct {
	appHash  []byte
	results  consensus.Hash
	failures []failure
}

type failure struct {
	index uint32
	code  Code
}

func summarize(b *Block, o Outcome) (summary, error) {
	switch {
	case len(o.Hash) > MaxAppHashSize:
		return summary{}, fmt.Errorf("its hash has %d bytes, and the limit is %d", len(o.Hash), MaxAppHashSize)
	case len(o.Results) != 0 && len(o.Results) != len(b.Txs):
		return summary{}, fmt.Errorf("it gave %d results for %d transactions", len(o.Results), len(b.Txs))
	}
	s := summary{appHash: bytes.Clone(o.Hash)}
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
	s.results = sha256.Sum256(covered)
	return s, nil
}

// matches holds the outcome of a block against the header of the next.
func (s summary) matches(next *Header) error {
	switch {
	case !bytes.Equal(s.appHash, next.AppHash):
		return &DivergenceError{Height: next.Height - 1, Ours: s.appHash, Theirs: next.AppHash}
	case s.results != next.ResultsHash:
		return &DivergenceError{Height: next.Height - 1, Results: true, Ours: s.results[:], Theirs: next.ResultsHash[:]}
	}
	return nil
}

func (s summary) encode() []byte {
	b := append(wire.AppendBytes([]byte{outcomeVersion}, s.appHash), s.results[:]...)
	b = wire.AppendUint(b, len(s.failures))
	for _, f := range s.failures {
		b = wire.AppendUint(wire.AppendUint(b, f.index), f.code)
	}
	return b
}

func decodeSummary(data []byte) (summary, error) {
	r := wire.NewReader(data)
	r.Version("a block's outcome", outcomeVersion)
	s := summary{appHash: r.Bytes(MaxAppHashSize), results: readHash(r)}
	for range r.Count(MaxBlockTxs, 2) {
		s.failures = append(s.failures, failure{uint32(r.Uint(MaxBlockTxs)), Code(r.Uint(math.MaxUint32))})
	}
	return s, r.Finish()
}
