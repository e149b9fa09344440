package gossip

import (
	"slices"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	messageIDSize = 20
	// The router gets at most maxEntries of each kind from one RPC, and maxIDs in each.
	maxEntries = 4
	maxIDs     = 256
	// maxBackoff, in seconds, is GossipSub's own. The router remembers a peer for as
	// long as the peer's prune asks.
	maxBackoff = 60

	wasteMeshChange peers.Cost = 10

	// An RPC holds messages rpcDepth deep. One with more than plainFields fields costs a
	// point for each fieldsPerPoint.
	rpcDepth       = 3
	plainFields    = 32
	fieldsPerPoint = 8
)

// forRouter returns the part of an RPC that the router needs, or nil, and its cost.
func (in *inbound) forRouter(rpc *pb.RPC) (kept *pb.RPC, cost peers.Cost) {
	if len(rpc.Subscriptions) == 0 && rpc.Control == nil {
		return nil, 0
	}
	kept = &pb.RPC{Subscriptions: inTopics(in, rpc.Subscriptions, (*pb.RPC_SubOpts).GetTopicid)}
	cost = peers.Cost(len(kept.Subscriptions)) * peers.WasteGreeting
	c := rpc.Control
	if c == nil {
		return kept, cost
	}
	control := &pb.ControlMessage{
		Extensions: c.Extensions,
		Graft:      inTopics(in, c.Graft, (*pb.ControlGraft).GetTopicID),
		Prune:      inTopics(in, c.Prune, (*pb.ControlPrune).GetTopicID),
	}
	for _, prune := range control.Prune {
		if prune.Peers = nil; prune.GetBackoff() > maxBackoff {
			prune.Backoff = proto.Uint64(maxBackoff)
		}
	}
	cost += peers.Cost(len(control.Graft)+len(control.Prune)) * wasteMeshChange
	if in.takes(message.TransactionTopic) {
		control.Ihave, control.Iwant = inTopics(in, c.Ihave, (*pb.ControlIHave).GetTopicID), c.Iwant[:min(len(c.Iwant), maxEntries)]
		for _, have := range control.Ihave {
			have.MessageIDs = messageIDs(have.MessageIDs)
		}
		for _, want := range control.Iwant {
			want.MessageIDs = messageIDs(want.MessageIDs)
			cost += peers.Cost(len(want.MessageIDs)) // each is answered
		}
	}
	kept.Control = control
	return kept, cost
}

// takes reports whether the router may know the peer in the topic. Peers that have a
// protocol for transactions are in that topic only for the first release's sake.
func (in *inbound) takes(topic string) bool {
	return topic == message.TicketTopic || topic == message.TransactionTopic && in.firstRelease && in.cfg.Notice != nil
}

func inTopics[T any](in *inbound, entries []T, topic func(T) string) []T {
	entries = slices.DeleteFunc(entries, func(entry T) bool { return !in.takes(topic(entry)) })
	return entries[:min(len(entries), maxEntries)]
}

func messageIDs(ids []string) []string {
	ids = slices.DeleteFunc(ids, func(id string) bool { return len(id) != messageIDSize })
	return ids[:min(len(ids), maxIDs)]
}

// The fields of an RPC that hold lists of further messages.
const (
	subscriptionsField protowire.Number = 1
	publishField       protowire.Number = 2
	controlField       protowire.Number = 3
)

// countFields counts those of an RPC and of the messages in it, without allocating.
func countFields(data []byte, depth int) (fields int) {
	for len(data) > 0 {
		number, kind, head := protowire.ConsumeTag(data)
		if head < 0 {
			break
		}
		size := protowire.ConsumeFieldValue(number, kind, data[head:])
		if size < 0 {
			break
		}
		nested := depth == rpcDepth && (number == subscriptionsField || number == publishField) || depth == rpcDepth-1
		switch body, _ := protowire.ConsumeBytes(data[head:]); {
		case kind != protowire.BytesType:
		case depth == rpcDepth && number == controlField:
			fields += countFields(body, depth-1)
		case nested:
			fields += countFields(body, 1)
		}
		fields, data = fields+1, data[head+size:]
	}
	return fields
}
