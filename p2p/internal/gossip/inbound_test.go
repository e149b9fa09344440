package gossip

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"slices"
	"strings"
	"testing"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
)

// filtered is what came of one RPC from a peer of the first release.
type filtered struct {
	routed          pb.RPC
	frames, notices int
	banned          bool
}

func filter(t testing.TB, rpc []byte) *filtered {
	f := new(filtered)
	cfg := &Config{
		Table:  peerstest.NewTable(peers.Config{Static: []peer.ID{"peer"}}),
		Frame:  func(context.Context, peer.ID, []byte, []byte, []byte) { f.frames++ },
		Notice: func(peer.ID, message.Notice) { f.notices++ },
	}
	in := &inbound{ctx: t.Context(), cfg: cfg, from: "peer", firstRelease: true, raw: bufio.NewReader(bytes.NewReader(wire.AppendBytes(nil, rpc)))}
	if routed, _ := io.ReadAll(in); len(routed) > 0 {
		if err := proto.Unmarshal(wire.NewReader(routed).Bytes(len(routed)), &f.routed); err != nil {
			t.Fatal(err)
		}
	}
	f.banned = cfg.Table.Banned("peer")
	return f
}

func busyRPC(t testing.TB) []byte {
	tickets, notices := new(message.TicketTopic), new(message.TransactionTopic)
	data, err := proto.Marshal(&pb.RPC{
		Subscriptions: append(slices.Repeat([]*pb.RPC_SubOpts{{Topicid: new("another")}}, 10), &pb.RPC_SubOpts{Topicid: tickets, Subscribe: new(true)}),
		Publish:       []*pb.Message{{Topic: notices, Data: message.Notice{}.EncodeForTopic()}, {Topic: notices, Data: []byte{200}}},
		Partial:       &pb.PartialMessagesExtension{TopicID: tickets},
		Control: &pb.ControlMessage{
			Graft: slices.Repeat([]*pb.ControlGraft{{TopicID: tickets}}, 10),
			Prune: []*pb.ControlPrune{{TopicID: tickets, Backoff: new(uint64(1 << 40)), Peers: []*pb.PeerInfo{{}}}},
			Ihave: []*pb.ControlIHave{{TopicID: notices, MessageIDs: []string{"short", strings.Repeat("x", messageIDSize)}}},
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestOnlyWhatConcernsTheMeshReachesTheRouter(t *testing.T) {
	const unknownField = "\xfa\x07\x03pad"
	f := filter(t, append(busyRPC(t), unknownField...))
	if f.frames != 1 || f.notices != 1 || f.banned {
		t.Errorf("%d frames and %d notices; banned: %t", f.frames, f.notices, f.banned)
	}
	c := f.routed.GetControl()
	if len(f.routed.Subscriptions) != 1 || len(c.Graft) != maxEntries || c.Prune[0].GetBackoff() != maxBackoff || c.Prune[0].Peers != nil || len(c.Ihave[0].MessageIDs) != 1 {
		t.Errorf("the router gets %v", &f.routed)
	}
	if !filter(t, []byte{0xff, 0xff}).banned {
		t.Error("garbage is not banned")
	}
}

func frameRPC(t testing.TB, metadata, parts []byte) []byte {
	data, err := proto.Marshal(&pb.RPC{Partial: &pb.PartialMessagesExtension{TopicID: new(message.TicketTopic), GroupID: []byte("group"), PartsMetadata: metadata, PartialMessage: parts}})
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// checkPlainFrame reports whether the RPC is one, and fails if protobuf would read it otherwise
// or it would have been charged for.
func checkPlainFrame(t *testing.T, data []byte) bool {
	f, ok := plainFrame(data)
	if !ok {
		return false
	}
	var rpc pb.RPC
	want := &pb.RPC{Partial: &pb.PartialMessagesExtension{TopicID: new(message.TicketTopic), GroupID: f.group, PartsMetadata: f.metadata, PartialMessage: f.parts}}
	if err := proto.Unmarshal(data, &rpc); err != nil || !proto.Equal(&rpc, want) {
		t.Errorf("%x is read as %v, but is %v (%v)", data, want, &rpc, err)
	}
	if wasted := len(data) - len(f.group) - len(f.metadata) - len(f.parts); wasted == len(data) || wasted > frameOverhead {
		t.Errorf("%x wastes %d bytes", data, wasted)
	}
	return true
}

func TestOnlyAFrameByItselfIsPlain(t *testing.T) {
	for _, data := range [][]byte{frameRPC(t, []byte("metadata"), nil), frameRPC(t, nil, []byte("parts")), frameRPC(t, []byte("metadata"), make([]byte, 300))} {
		if !checkPlainFrame(t, data) || filter(t, data).frames != 1 {
			t.Errorf("%x is not taken as a plain frame", data)
		}
		for _, other := range [][]byte{data[:len(data)-1], slices.Concat(data, data), slices.Concat(data, busyRPC(t)), bytes.Replace(data, []byte(message.TicketTopic), bytes.ToUpper([]byte(message.TicketTopic)), 1)} {
			if checkPlainFrame(t, other) {
				t.Errorf("%x is taken as a plain frame", other)
			}
		}
	}
}

func FuzzRPC(f *testing.F) {
	f.Add(busyRPC(f))
	f.Add(frameRPC(f, []byte("metadata"), []byte("parts")))
	f.Fuzz(func(t *testing.T, data []byte) {
		checkPlainFrame(t, data)
		routed := &filter(t, data).routed
		if routed.Partial != nil || routed.Publish != nil || len(routed.ProtoReflect().GetUnknown()) > 0 || len(routed.Subscriptions) > maxEntries {
			t.Errorf("the router gets %v", routed)
		}
		if fields := countFields(data, rpcDepth); fields > len(data) {
			t.Errorf("%d fields in %d bytes", fields, len(data))
		}
	})
}
