package rawpeer

import (
	"bufio"
	"context"
	"io"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

// maxAnswer is the most that any network allows.
const maxAnswer = consensus.MaxBlockSize + 12<<20

// A Link sends to one node. It is safe for concurrent use. A send blocks for as long as
// the node does not read, until the link ends.
type Link struct {
	peer           *Peer
	to             peer.ID
	ctx            context.Context
	cancel         context.CancelFunc
	gossip, direct outlet
}

// An outlet is a stream that writers take turns on.
type outlet struct {
	// turn is a channel since, under synctest, waiting for a mutex stops the clock.
	turn   chan struct{}
	ids    []protocol.ID
	stream network.Stream
}

func newOutlet(ids ...protocol.ID) outlet { return outlet{turn: make(chan struct{}, 1), ids: ids} }

// Dial connects if need be, opens a GossipSub stream, and says that the peer speaks
// partial messages and subscribes to the topics. The link ends when ctx does, when the
// peer is closed, or when the node drops that stream. A second link to a node makes it
// drop the first.
func (p *Peer) Dial(ctx context.Context, node peer.AddrInfo, topics ...Topic) (*Link, error) {
	l := &Link{peer: p, to: node.ID, gossip: newOutlet(p.protocols.gossip(p.cfg.Dialect)...), direct: newOutlet(p.protocols.Direct)}
	if !p.begin() {
		return nil, p.ctx.Err()
	}
	l.ctx, l.cancel = context.WithCancel(ctx)
	stop := context.AfterFunc(p.ctx, l.cancel)
	end := func() {
		stop()
		l.cancel()
		p.tasks.Done()
	}
	err := p.host.Connect(l.ctx, node)
	if err == nil {
		hello := subscriptions(true, topics)
		hello.Control = &pb.ControlMessage{Extensions: &pb.ControlExtensions{PartialMessages: new(true)}}
		err = l.SendRPC(hello)
	}
	if err != nil {
		end()
		return nil, err
	}
	go func() {
		defer end()
		_, _ = io.Copy(io.Discard, l.gossip.stream)
	}()
	return l, nil
}

// To is the node's id.
func (l *Link) To() peer.ID { return l.to }

// Context ends with the link.
func (l *Link) Context() context.Context { return l.ctx }

// Close ends the link, and leaves the connection open.
func (l *Link) Close() { l.cancel() }

// Open starts a stream of the first of the protocols that the node has. The caller must
// close or reset it. It never dials.
func (l *Link) Open(ids ...protocol.ID) (network.Stream, error) {
	return l.peer.host.NewStream(network.WithNoDial(l.ctx, "a link has one connection"), l.to, ids...)
}

func (l *Link) write(o *outlet, message []byte) error {
	select {
	case o.turn <- struct{}{}:
		defer func() { <-o.turn }()
	case <-l.ctx.Done():
		return l.ctx.Err()
	}
	if o.stream == nil {
		s, err := l.Open(o.ids...)
		if err != nil {
			return err
		}
		o.stream = s
		context.AfterFunc(l.ctx, func() { _ = s.Reset() })
	}
	_, err := o.stream.Write(wire.AppendBytes(make([]byte, 0, len(message)+4), message))
	if err != nil && o == &l.direct {
		_ = o.stream.Reset()
		o.stream = nil
	}
	return err
}

// SendRaw sends any bytes as one GossipSub message.
func (l *Link) SendRaw(message []byte) error { return l.write(&l.gossip, message) }

// SendRPC sends a GossipSub message.
func (l *Link) SendRPC(rpc *pb.RPC) error {
	message, err := proto.Marshal(rpc)
	if err != nil {
		return err
	}
	return l.SendRaw(message)
}

// SendFrame sends a frame.
func (l *Link) SendFrame(f Frame) error { return l.SendRPC(f.RPC()) }

// SendNotice sends a notice. The direct routes fail if the node lacks their protocol.
func (l *Link) SendNotice(n Notice, via Route) error {
	var flags byte
	switch via {
	case Gossiped:
		return l.SendRPC(n.RPC(0))
	case DirectTrusted:
		flags = flagTrusted
	}
	return l.SendDirectRaw(append([]byte{flags}, n...))
}

// SendDirectRaw sends any bytes as one message of the direct stream.
func (l *Link) SendDirectRaw(message []byte) error { return l.write(&l.direct, message) }

// Dialect is the one that the peer and the node have in common.
func (l *Link) Dialect() Dialect {
	if l.gossip.stream.Protocol() == l.peer.protocols.LaterGossip {
		return LaterRelease
	}
	return FirstRelease
}

// Subscribe joins topics.
func (l *Link) Subscribe(topics ...Topic) error { return l.SendRPC(subscriptions(true, topics)) }

// Unsubscribe leaves topics.
func (l *Link) Unsubscribe(topics ...Topic) error { return l.SendRPC(subscriptions(false, topics)) }

func subscriptions(join bool, topics []Topic) *pb.RPC {
	rpc := &pb.RPC{}
	for _, t := range topics {
		partial := t == Tickets
		rpc.Subscriptions = append(rpc.Subscriptions,
			&pb.RPC_SubOpts{Subscribe: &join, Topicid: new(string(t)), RequestsPartial: &partial, SupportsSendingPartial: &partial})
	}
	return rpc
}

// Graft asks for a place in the topics' meshes.
func (l *Link) Graft(topics ...Topic) error {
	control := &pb.ControlMessage{}
	for _, t := range topics {
		control.Graft = append(control.Graft, &pb.ControlGraft{TopicID: new(string(t))})
	}
	return l.SendRPC(&pb.RPC{Control: control})
}

// Ask sends a request and waits for the answer, until ctx or the link ends.
func (l *Link) Ask(ctx context.Context, q Request) ([]byte, error) { return l.AskRaw(ctx, q.Encode()) }

// AskRaw is Ask with any bytes for a request.
func (l *Link) AskRaw(ctx context.Context, request []byte) (answer []byte, err error) {
	s, err := l.Open(l.peer.protocols.Repair)
	if err != nil {
		return nil, err
	}
	reset := func() { _ = s.Reset() }
	defer context.AfterFunc(ctx, reset)()
	defer context.AfterFunc(l.ctx, reset)()
	if _, err = s.Write(wire.AppendBytes(nil, request)); err == nil {
		answer, err = readMessage(bufio.NewReaderSize(s, 256), maxAnswer)
	}
	if err != nil {
		reset()
		return nil, err
	}
	_ = s.Close() // the answer is whole
	return answer, nil
}
