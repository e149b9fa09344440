package catchup

import (
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/message"
)

// An Archive is the node's, as the network uses it. With no Store it holds nothing.
type Archive struct {
	Store    engine.Archive
	Counters *counters.Set
}

// decided is the archive's latest spans.
func (a Archive) decided() []engine.Span {
	if a.Store == nil {
		return nil
	}
	spans := a.Store.Decided()
	return spans[max(0, len(spans)-engine.MaxSpans):]
}

// Has reports whether the instance is decided, and has been stored.
func (a Archive) Has(instance consensus.Instance) bool {
	if sequence, ok := a.Store.(engine.Sequence); ok {
		return instance > 0 && instance < sequence.Next()
	}
	return slices.ContainsFunc(a.decided(), func(s engine.Span) bool { return s.First <= instance && instance <= s.Last })
}

// Export encodes a reply with up to count consecutive records.
func (a Archive) Export(first consensus.Instance, count int) ([]byte, error) {
	var r message.Reply
	for size := 0; a.Store != nil && len(r.Records) < count && size < message.ReplyRecordBytes; {
		record, err := a.Store.Export(first + consensus.Instance(len(r.Records)))
		if err != nil {
			return nil, err
		}
		if record == nil {
			break
		}
		r.Records, size = append(r.Records, record), size+len(record)
	}
	return r.Encode()
}

// Import verifies and stores the records of consecutive instances.
func (a Archive) Import(first consensus.Instance, records [][]byte) error {
	if a.Store == nil || len(records) == 0 {
		return nil
	}
	a.Counters.Imported.Add(uint64(len(records)))
	return a.Store.Import(first, records)
}
