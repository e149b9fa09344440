package ledger

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

const (
	outcomeVersion = 1
	// paramsVersion is that of an outcome with parameters.
	paramsVersion = 2
	resultsDomain = "tombola/results/1"
)

// A Summary is what a node keeps of an outcome.
type Summary struct {
	AppHash     []byte
	ResultsHash consensus.Hash
	// Params are those of the next block. They are known only for the last.
	Params   []byte
	failures []failure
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
	s := Summary{AppHash: bytes.Clone(o.Hash), Params: bytes.Clone(b.Params), results: encodeResults(o)}
	if len(o.Params) > 0 {
		s.Params = bytes.Clone(o.Params)
	}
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
	if len(s.Params) > 0 {
		b[0] = paramsVersion
		b = wire.AppendBytes(b, s.Params)
	}
	return b
}

func decodeSummary(data []byte) (Summary, error) {
	r := wire.NewReader(data)
	hasParams := len(data) > 0 && data[0] == paramsVersion
	if hasParams {
		r.Fixed(1)
	} else {
		r.Version("a block's outcome", outcomeVersion)
	}
	s := Summary{AppHash: r.Bytes(block.MaxAppHashSize)}
	copy(s.ResultsHash[:], r.Fixed(len(s.ResultsHash)))
	for range r.Count(block.MaxTxs, 2) {
		s.failures = append(s.failures, failure{uint32(r.Uint(block.MaxTxs)), app.Code(r.Uint(math.MaxUint32))})
	}
	if hasParams {
		if s.Params = r.Bytes(block.MaxParamsSize); r.Err() == nil && len(s.Params) == 0 {
			return s, errors.New("the outcome's parameters are there, and empty")
		}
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
		err = fmt.Errorf("the application has committed block %d, and this node never got the outcome: "+
			"if it kept running while this node was killed in mid-block, restart it too; otherwise reset its state", height)
	}
	if err != nil {
		return Summary{}, err
	}
	return decodeSummary(data)
}

// Outcome returns what is kept of a block's, with the Params of the block after it.
func (l *Ledger) Outcome(height consensus.Instance) (app.Outcome, error) {
	overview, err := l.Overview(height)
	if err != nil {
		return app.Outcome{}, err
	}
	s, err := l.SummaryAt(height)
	if err == nil && height < l.Stored() {
		s.Params, err = l.paramsOf(height + 1)
	}
	if err != nil {
		return app.Outcome{}, err
	}
	o := app.Outcome{Hash: s.AppHash, Params: s.Params, Results: make([]app.Result, overview.Txs)}
	err = l.readResults(height, &o, func(index int) *app.Result {
		if index >= len(o.Results) {
			return nil
		}
		return &o.Results[index]
	})
	// Results that have been pruned meanwhile would pass for plain successes.
	return o, cmp.Or(err, l.checkHeight(height))
}

func (l *Ledger) paramsOf(height consensus.Instance) (params []byte, err error) {
	err = l.read(height, func(record []byte) error {
		_, data, err := splitRecord(record)
		params = bytes.Clone(block.ParamsOf(data))
		return err
	})
	return params, err
}
