package p2p

import (
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// decided is the archive's latest spans.
func (n *Network) decided() []engine.Span {
	if n.cfg.Archive == nil {
		return nil
	}
	spans := n.cfg.Archive.Decided()
	return spans[max(0, len(spans)-engine.MaxSpans):]
}

func (n *Network) archived(instance consensus.Instance) bool {
	return slices.ContainsFunc(n.decided(), func(s engine.Span) bool { return s.First <= instance && instance <= s.Last })
}

// exportRecords encodes a reply with up to count consecutive records.
func (n *Network) exportRecords(first consensus.Instance, count int) ([]byte, error) {
	var r reply
	for size := 0; n.cfg.Archive != nil && len(r.records) < count && size < replyRecordBytes; {
		record, err := n.cfg.Archive.Export(first + consensus.Instance(len(r.records)))
		if err != nil {
			return nil, err
		}
		if record == nil {
			break
		}
		r.records, size = append(r.records, record), size+len(record)
	}
	return r.encode()
}

func (n *Network) importRecords(first consensus.Instance, records [][]byte) error {
	if n.cfg.Archive == nil || len(records) == 0 {
		return nil
	}
	n.counters.imported.Add(uint64(len(records)))
	return n.cfg.Archive.Import(first, records)
}
