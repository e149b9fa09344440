package index

import (
	"strings"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/chain"
)

// A row repeats its event's type, so without these a small transaction could fill the disk.
const (
	maxNameSize = 256
	// MaxValueSize is the longest value that is indexed, in bytes.
	MaxValueSize = 4 << 10
	// maxTxRows and maxBlockRows are in bytes, of which each row takes rowOverhead beside its name and value.
	maxTxRows    = 8 << 20
	maxBlockRows = 64 << 20
	rowOverhead  = 32
)

// Name is how a query calls an attribute. It is false for one that no query may match: those
// that the node sets itself, with which a transaction could pass for another, and those that
// are too long or cannot be written in a query.
func Name(eventType, key string) (string, bool) {
	if eventType == "" || key == "" || len(eventType)+len(key) >= maxNameSize {
		return "", false
	}
	switch name := eventType + "." + key; name {
	case cmttypes.TxHashKey, cmttypes.TxHeightKey, cmttypes.BlockHeightKey, cmttypes.EventTypeKey:
		return "", false
	default:
		return name, !strings.Contains(name, "/")
	}
}

// A budget is what is left for one block's rows.
type budget struct {
	left    int
	skipped int
}

// indexable keeps the attributes that go in the index.
func (b *budget) indexable(events []chain.Event, most int) (kept []abcitypes.Event) {
	for _, e := range events {
		event := abcitypes.Event{Type: e.Type}
		for _, a := range e.Attributes {
			name, ok := Name(e.Type, a.Key)
			if !ok || a.Unindexed {
				continue
			}
			size := len(name) + len(a.Value) + rowOverhead
			if len(a.Value) > MaxValueSize || size > min(most, b.left) {
				b.skipped++
				continue
			}
			most, b.left = most-size, b.left-size
			event.Attributes = append(event.Attributes, abcitypes.EventAttribute{Key: a.Key, Value: a.Value, Index: true})
		}
		if len(event.Attributes) > 0 {
			kept = append(kept, event)
		}
	}
	return kept
}
