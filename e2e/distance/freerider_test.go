package distance

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	libp2p "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/keys"
)

// A freeRider is the host of a validator that keeps its places in the mesh, asks for tickets
// and sends its own. It relays and announces nothing, and answers no request.
type freeRider struct {
	host.Host
	self keys.Index
	// withheld counts the tickets that it has kept from others.
	withheld *atomic.Int64
}

func (h freeRider) SetStreamHandler(id protocol.ID, serve libp2p.StreamHandler) {
	if strings.Contains(string(id), "/repair") || strings.Contains(string(id), "/sketches") {
		serve = func(s libp2p.Stream) { _ = s.Reset() }
	}
	h.Host.SetStreamHandler(id, serve)
}

func (h freeRider) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (libp2p.Stream, error) {
	s, err := h.Host.NewStream(ctx, p, ids...)
	if err != nil || !strings.Contains(string(ids[0]), "/meshsub") {
		return s, err
	}
	return &selfishStream{Stream: s, self: h.self, withheld: h.withheld}, nil
}

type selfishStream struct {
	libp2p.Stream
	self      keys.Index
	withheld  *atomic.Int64
	unwritten []byte
}

func (s *selfishStream) Write(b []byte) (int, error) {
	for s.unwritten = append(s.unwritten, b...); ; {
		data, size := protowire.ConsumeBytes(s.unwritten)
		if size < 0 {
			return len(b), nil
		}
		s.unwritten = s.unwritten[size:]
		rpc := new(pb.RPC)
		must.Do(proto.Unmarshal(data, rpc))
		if rpc.Partial != nil {
			rpc.Partial = s.ownPart(must.Get(rawpeer.DecodeFrame(rpc.Partial)))
		}
		if data = must.Get(proto.Marshal(rpc)); len(data) == 0 {
			continue
		}
		if _, err := s.Stream.Write(protowire.AppendBytes(nil, data)); err != nil {
			return 0, err
		}
	}
}

func (s *selfishStream) ownPart(f rawpeer.Frame) *pb.PartialMessagesExtension {
	all := len(f.Tickets)
	f.Tickets = slices.DeleteFunc(f.Tickets, func(t consensus.Ticket) bool { return t.Sender != s.self })
	s.withheld.Add(int64(all - len(f.Tickets)))
	if f.Have, f.HasBlock = nil, f.HasBlock && len(f.Tickets) > 0; len(f.Tickets)+len(f.Want) == 0 {
		return nil
	}
	return f.RPC().Partial
}
