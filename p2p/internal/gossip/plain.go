package gossip

import (
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/tombola-bft/tombola/p2p/internal/message"
)

// These are the field of an RPC that holds a partial message, and the fields of that.
const (
	partialField protowire.Number = 10

	topicField    protowire.Number = 1
	groupField    protowire.Number = 2
	partsField    protowire.Number = 3
	metadataField protowire.Number = 4
)

// A rawFrame aliases its RPC.
type rawFrame struct{ group, metadata, parts []byte }

// plainFrame reads, without a copy, what nearly every RPC is: one frame with its fields in
// order, and nothing else. That has no waste to be charged for.
func plainFrame(rpc []byte) (f rawFrame, ok bool) {
	partial, after := cutField(rpc, partialField)
	topic, rest := cutField(partial, topicField)
	f.group, rest = cutField(rest, groupField)
	f.parts, rest = cutField(rest, partsField)
	f.metadata, rest = cutField(rest, metadataField)
	return f, len(after)+len(rest) == 0 && string(topic) == message.TicketTopic && len(f.group) > 0
}

// cutField takes the field off the front of data, if it is there.
func cutField(data []byte, want protowire.Number) (value, rest []byte) {
	number, kind, head := protowire.ConsumeTag(data)
	if head < 0 || number != want || kind != protowire.BytesType {
		return nil, data
	}
	value, size := protowire.ConsumeBytes(data[head:])
	if size < 0 {
		return nil, data
	}
	return value[:len(value):len(value)], data[head+size:]
}
