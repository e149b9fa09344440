package ledger

import (
	"math"
	"slices"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/internal/wire"
)

const (
	resultsVersion = 1
	// MaxRemarks is the most bytes of logs and events that are kept of one block.
	MaxRemarks = 64 << 20

	overLimit = "the log and events are left out: those of the block are over the limit"
)

// Bounded returns the results as they are kept, which is within [MaxRemarks].
func Bounded(results []app.Result) []app.Result {
	room := MaxRemarks
	for i, r := range results {
		room -= len(r.Log)
		for _, e := range r.Events {
			room -= 2 + len(e.Type)
			for _, a := range e.Attributes {
				room -= 2 + len(a.Key) + len(a.Value)
			}
		}
		if room >= 0 {
			continue
		}
		results = slices.Clone(results)
		for j := i; j < len(results); j++ {
			if r := &results[j]; r.Log != "" || len(r.Events) > 0 {
				r.Log, r.Events = overLimit, nil
			}
		}
		break
	}
	return results
}

// encodeResults leaves out plain successes, and returns nil if all are. Each result has its
// length, so that a reader can pass over it.
func encodeResults(results []app.Result) (record []byte) {
	var b []byte
	text := func(s string) { b = append(wire.AppendUint(b, len(s)), s...) }
	for i, r := range results {
		if r.Code == 0 && len(r.Data)+len(r.Log)+len(r.Events) == 0 {
			continue
		}
		b = wire.AppendBytes(wire.AppendUint(b[:0], r.Code), r.Data)
		text(r.Log)
		b = wire.AppendUint(b, len(r.Events))
		for _, e := range r.Events {
			text(e.Type)
			b = wire.AppendUint(b, len(e.Attributes))
			for _, a := range e.Attributes {
				text(a.Key)
				text(a.Value)
			}
		}
		if record == nil {
			record = []byte{resultsVersion}
		}
		record = wire.AppendBytes(wire.AppendUint(record, i), b)
	}
	return record
}

// decodeResults copies out those for which into gives a place.
func decodeResults(record []byte, into func(index int) *app.Result) error {
	r := wire.NewReader(record)
	r.Version("a block's results", resultsVersion)
	for r.Len() > 0 {
		if result, data := into(int(r.Uint(block.MaxTxs))), r.Bytes(len(record)); result != nil && r.Err() == nil {
			if err := decodeResult(data, result); err != nil {
				return err
			}
		}
	}
	return r.Err()
}

func decodeResult(data []byte, result *app.Result) error {
	r := wire.NewReader(data)
	text := func() string { return string(r.Bytes(len(data))) }
	*result = app.Result{Code: app.Code(r.Uint(math.MaxUint32)), Data: append([]byte(nil), r.Bytes(len(data))...), Log: text()}
	for range r.Count(len(data), 2) {
		e := app.Event{Type: text()}
		for range r.Count(len(data), 2) {
			e.Attributes = append(e.Attributes, app.Attribute{Key: text(), Value: text()})
		}
		result.Events = append(result.Events, e)
	}
	return r.Finish()
}
