package gossip

import (
	"bufio"
	"context"
	"fmt"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// filteredHost stands between GossipSub and the streams that peers open to it.
type filteredHost struct {
	host.Host
	router *Router
}

func (h filteredHost) SetStreamHandler(id protocol.ID, route network.StreamHandler) {
	cfg := &h.router.cfg
	h.Host.SetStreamHandler(id, cfg.Table.Guard(cfg.Tasks, cfg.Table.OneStreamPerPeer(func(ctx context.Context, s network.Stream) {
		in := &inbound{
			Stream: s, ctx: ctx, cfg: cfg, from: s.Conn().RemotePeer(), raw: bufio.NewReaderSize(s, 1024),
			firstRelease: id == cfg.Names.FirstGossip,
		}
		cfg.Table.Charge(in.from, peers.WasteGreeting)
		// Or a peer could have itself greeted without end.
		if cfg.Table.Throttle(ctx, in.from) == nil {
			route(in)
		}
	})))
}

// An inbound is a peer's stream as the router reads it: only what concerns the mesh,
// encoded anew. Reading it hands on the frames and notices in between.
type inbound struct {
	network.Stream
	ctx          context.Context
	cfg          *Config
	from         peer.ID
	firstRelease bool
	raw          *bufio.Reader
	unread       []byte
}

func (in *inbound) Read(b []byte) (int, error) {
	for len(in.unread) == 0 {
		if err := in.next(); err != nil {
			in.cfg.Table.BanIfInvalid(in.from, err)
			return 0, err
		}
	}
	n := copy(b, in.unread)
	in.unread = in.unread[n:]
	return n, nil
}

// next takes one RPC off the stream.
func (in *inbound) next() error {
	if err := in.cfg.Table.Throttle(in.ctx, in.from); err != nil {
		return err
	}
	data, err := message.Read(in.raw, message.MaxRPC)
	if err != nil {
		return err
	}
	if frame, ok := plainFrame(data); ok {
		in.cfg.Frame(in.ctx, in.from, frame.group, frame.metadata, frame.parts)
		return nil
	}
	// Decoding costs by the field, however short they are, so it is paid for first.
	if fields := countFields(data, rpcDepth); fields > plainFields {
		in.cfg.Table.Charge(in.from, peers.Cost(fields/fieldsPerPoint))
		if err := in.cfg.Table.Throttle(in.ctx, in.from); err != nil {
			return err
		}
	}
	// The first release relays fields that it does not know, so they show no fault.
	var rpc pb.RPC
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, &rpc); err != nil {
		return fmt.Errorf("%w: a GossipSub message: %w", wire.ErrMalformed, err)
	}
	wasted := len(data)
	if frame := rpc.GetPartial(); frame != nil && frame.GetTopicID() == message.TicketTopic {
		// The relay charges for the frame if it brings nothing.
		wasted -= len(frame.GroupID) + len(frame.PartsMetadata) + len(frame.PartialMessage)
		in.cfg.Frame(in.ctx, in.from, frame.GroupID, frame.PartsMetadata, frame.PartialMessage)
	}
	if err := in.takeNotices(rpc.GetPublish()); err != nil {
		return err
	}
	kept, cost := in.forRouter(&rpc)
	if kept != nil {
		data, _ := proto.Marshal(kept) // it has just been decoded
		in.unread = wire.AppendBytes(nil, data)
	}
	if cost > 0 || wasted == len(data) || wasted > frameOverhead {
		in.cfg.Table.Charge(in.from, cost+peers.WasteOf(wasted))
	}
	return nil
}

func (in *inbound) takeNotices(messages []*pb.Message) error {
	for _, m := range messages {
		if m.GetTopic() != message.TransactionTopic || in.cfg.Notice == nil {
			continue
		}
		if notice, err := message.DecodeTopicNotice(m.GetData()); err == nil {
			in.cfg.Notice(in.from, notice)
		} else if in.cfg.Table.BanIfInvalid(in.from, err) {
			return err
		}
	}
	return nil
}
