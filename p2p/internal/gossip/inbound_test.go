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

func FuzzRPC(f *testing.F) {
	f.Add(busyRPC(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		routed := &filter(t, data).routed
		if routed.Partial != nil || routed.Publish != nil || len(routed.ProtoReflect().GetUnknown()) > 0 || len(routed.Subscriptions) > maxEntries {
			t.Errorf("the router gets %v", routed)
		}
		if fields := countFields(data, rpcDepth); fields > len(data) {
			t.Errorf("%d fields in %d bytes", fields, len(data))
		}
	})
}
