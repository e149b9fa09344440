package ledger

import (
	"math"
	"slices"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

const (
	resultsVersion = 1
	// MaxRemarks is the most bytes of logs and events that are kept of one block.
	MaxRemarks = 64 << 20

	// longestCodespace is what is kept of one past that limit.
	longestCodespace = 64

	overLimit = "the log and events are left out: those of the block are over the limit"
)

// ownIndex marks what the block itself did, among its transactions' results.
const ownIndex = block.MaxTxs

// Bounded returns the outcome as it is kept, which is within [MaxRemarks].
func Bounded(o app.Outcome) app.Outcome {
	room := MaxRemarks
	if size := sizeOfEvents(o.Events); size > room {
		o.Events, o.Warnings = nil, append(slices.Clip(o.Warnings), "the block's own events are left out: they are over the limit")
	} else {
		room -= size
	}
	for i, r := range o.Results {
		if room -= sizeOfRemarks(r); room >= 0 {
			continue
		}
		o.Results = slices.Clone(o.Results)
		for j := i; j < len(o.Results); j++ {
			if r := &o.Results[j]; sizeOfRemarks(*r) > 0 {
				r.Log, r.Info, r.Events = overLimit, "", nil
				r.Codespace = r.Codespace[:min(len(r.Codespace), longestCodespace)]
			}
		}
		break
	}
	return o
}

func sizeOfRemarks(r app.Result) int {
	return len(r.Log) + len(r.Info) + len(r.Codespace) + sizeOfEvents(r.Events)
}

func sizeOfEvents(events []app.Event) (size int) {
	for _, e := range events {
		size += 2 + len(e.Type)
		for _, a := range e.Attributes {
			size += 3 + len(a.Key) + len(a.Value)
		}
	}
	return size
}

// encodeResults leaves out plain successes, and returns nil if there is nothing else. Each
// result has its length, so that a reader can pass over it.
func encodeResults(o app.Outcome) (record []byte) {
	add := func(index int, data []byte) {
		if record == nil {
			record = []byte{resultsVersion}
		}
		record = wire.AppendBytes(wire.AppendUint(record, index), data)
	}
	var b []byte
	for i, r := range o.Results {
		if r.Code == 0 && r.GasWanted == 0 && r.GasUsed == 0 && len(r.Data)+sizeOfRemarks(r) == 0 {
			continue
		}
		b = appendEvents(appendText(wire.AppendBytes(wire.AppendUint(b[:0], r.Code), r.Data), r.Log), r.Events)
		b = wire.AppendUint(wire.AppendUint(appendText(appendText(b, r.Codespace), r.Info), uint64(r.GasWanted)), uint64(r.GasUsed))
		add(i, b)
	}
	if len(o.Events)+len(o.Validators) > 0 {
		add(ownIndex, appendMembers(appendEvents(b[:0], o.Events), o.Validators))
	}
	return record
}

func appendText(b []byte, s string) []byte { return append(wire.AppendUint(b, len(s)), s...) }

func appendEvents(b []byte, events []app.Event) []byte {
	b = wire.AppendUint(b, len(events))
	for _, e := range events {
		b = wire.AppendUint(appendText(b, e.Type), len(e.Attributes))
		for _, a := range e.Attributes {
			if b = append(appendText(appendText(b, a.Key), a.Value), 0); a.Unindexed {
				b[len(b)-1] = 1
			}
		}
	}
	return b
}

// decodeResults copies out those for which into gives a place, and to own, unless that is nil,
// the block's events and validator changes.
func decodeResults(record []byte, own *app.Outcome, into func(index int) *app.Result) error {
	r := wire.NewReader(record)
	r.Version("a block's results", resultsVersion)
	for r.Len() > 0 {
		index, entry := int(r.Uint(ownIndex)), wire.NewReader(r.Bytes(len(record)))
		if r.Err() != nil {
			break
		}
		if result := into(index); index != ownIndex && result != nil {
			*result = readResult(entry)
		} else if index == ownIndex && own != nil {
			own.Events, own.Validators = readEvents(entry), readChanges(entry)
		} else {
			continue
		}
		if err := entry.Finish(); err != nil {
			return err
		}
	}
	return r.Err()
}

func readText(r *wire.Reader) string { return string(r.Bytes(r.Len())) }

func readResult(r *wire.Reader) app.Result {
	return app.Result{
		Code: app.Code(r.Uint(math.MaxUint32)), Data: append([]byte(nil), r.Bytes(r.Len())...), Log: readText(r), Events: readEvents(r),
		Codespace: readText(r), Info: readText(r), GasWanted: app.Gas(r.Uint(math.MaxUint64)), GasUsed: app.Gas(r.Uint(math.MaxUint64)),
	}
}

func readEvents(r *wire.Reader) (events []app.Event) {
	for range r.Count(r.Len(), 2) {
		e := app.Event{Type: readText(r)}
		for range r.Count(r.Len(), 3) {
			e.Attributes = append(e.Attributes, app.Attribute{Key: readText(r), Value: readText(r), Unindexed: r.Uint(1) == 1})
		}
		events = append(events, e)
	}
	return events
}

// readChanges takes any key and stake, as an application may give any.
func readChanges(r *wire.Reader) (changes []keys.Member) {
	for range r.Count(r.Len(), 2) {
		changes = append(changes, keys.Member{Key: append([]byte(nil), r.Bytes(r.Len())...), Stake: keys.Stake(r.Uint(math.MaxUint64))})
	}
	return changes
}
