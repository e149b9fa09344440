package p2p

import (
	"bufio"
	"crypto/sha256"
	"errors"
	"iter"
	"log/slog"
	"maps"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p-pubsub/partialmessages"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

const (
	// maxRPC can be small because large blocks and bundles travel on request streams.
	maxRPC = 256 << 10
	// outboundQueue is in RPCs a peer. The default of 32 loses a quarter of a burst.
	outboundQueue = 1024
	// groupsPerPeer is how many groups a peer may start between two heartbeats.
	groupsPerPeer = 8192
)

// noState stands for the extension's state for a peer. The relay keeps its own,
// since it must outlive a group's few heartbeats and be shared with repair.
type noState struct{}

// gossip is GossipSub as this package uses it: it keeps the mesh, and carries frames
// of tickets as partial messages.
type gossip struct {
	n      *Network
	router *pubsub.PubSub
}

func (g *gossip) start() (err error) {
	n := g.n
	quiet := slog.New(slog.DiscardHandler)
	g.router, err = pubsub.NewGossipSub(n.ctx, watchedHost{n.host, n},
		pubsub.WithLogger(quiet), pubsub.WithRPCLogger(quiet),
		// A protocol of our own leaves an embedder's GossipSub alone.
		pubsub.WithGossipSubProtocols([]protocol.ID{n.names.gossip}, func(feature pubsub.GossipSubFeature, _ protocol.ID) bool {
			return pubsub.GossipSubDefaultFeatures(feature, pubsub.GossipSubID_v13)
		}),
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign), pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(func(m *pb.Message) string {
			id := sha256.Sum256(m.GetData()) // only one topic has whole messages
			return string(id[:20])
		}),
		pubsub.WithSeenMessagesTTL(30*time.Second),
		pubsub.WithMaxMessageSize(maxRPC), pubsub.WithMaxControlMessageSize(maxRPC/2),
		pubsub.WithPeerOutboundQueueSize(outboundQueue), pubsub.WithValidateQueueSize(outboundQueue), pubsub.WithValidateWorkers(1),
		pubsub.WithSubscriptionFilter(pubsub.NewAllowlistSubscriptionFilter(ticketTopic, transactionTopic)),
		pubsub.WithAppSpecificRpcInspector(g.inspect),
		pubsub.WithRawTracer(tracer{n}),
		pubsub.WithPartialMessagesExtension(&partialmessages.PartialMessagesExtension[noState]{
			Logger:                                 quiet,
			PeerInitiatedGroupLimitPerTopicPerPeer: groupsPerPeer,
			PeerInitiatedGroupLimitPerTopic:        groupsPerPeer * (n.cfg.MaxPeers + spareConnections),
			OnIncomingRPC: func(from peer.ID, _ map[peer.ID]noState, rpc *pb.PartialMessagesExtension) error {
				n.relay.enqueue(envelope{from: from, group: rpc.GetGroupID(), metadata: rpc.GetPartsMetadata(), parts: rpc.GetPartialMessage()})
				return nil
			},
			// Peers outside the mesh are served by repair.
			OnEmitGossip: func(string, []byte, []peer.ID, map[peer.ID]noState) {},
		}))
	if err != nil {
		return err
	}
	topic, err := g.router.Join(ticketTopic, pubsub.RequestPartialMessages())
	if err != nil {
		return err
	}
	events, err := topic.EventHandler()
	if err != nil {
		return err
	}
	if _, err := topic.Subscribe(); err != nil {
		return err
	}
	n.spawn(func() { g.follow(events) })
	if n.cfg.Transactions != nil {
		return n.transactions.join(g.router)
	}
	return nil
}

func (g *gossip) follow(events *pubsub.TopicEventHandler) {
	n := g.n
	for {
		event, err := events.NextPeerEvent(n.ctx)
		if err != nil {
			return
		}
		if event.Type == pubsub.PeerJoin {
			n.log.Debug("peer joined", "peer", event.Peer.String())
			n.relay.greet(n.neighbours.join(event.Peer))
			n.catchUp.meet(event.Peer)
		} else {
			n.log.Debug("peer left", "peer", event.Peer.String())
			n.relay.greet(n.neighbours.leave(event.Peer))
			n.catchUp.forget(event.Peer)
		}
		signal(n.discovery.wake)
	}
}

var (
	errBanned  = errors.New("the peer is cut off")
	errGarbage = errors.New("it sent a GossipSub message that is malformed or oversize")
	errMisused = errors.New("it misused a topic")
)

// inspect runs before GossipSub keeps anything of an RPC.
func (g *gossip) inspect(from peer.ID, rpc *pubsub.RPC) error {
	if g.n.guard.banned(from) {
		return errBanned
	}
	misused := rpc.Partial != nil && (rpc.Partial.GetTopicID() != ticketTopic || len(rpc.Partial.GetGroupID()) > maxGroupID)
	for _, m := range rpc.GetPublish() {
		misused = misused || m.GetTopic() != transactionTopic || len(m.GetData()) > maxNotice
	}
	if misused {
		g.n.guard.invalid(from, errMisused)
		return errMisused
	}
	if rpc.Partial == nil || rpc.Control != nil {
		g.n.guard.waste(from, wasteMessage*max(1, len(rpc.GetPublish())))
	}
	return nil
}

// send gives each peer its frame.
func (g *gossip) send(id groupID, frames map[peer.ID]*frame) {
	if len(frames) == 0 {
		return
	}
	actions := make(map[peer.ID]partialmessages.PublishAction, len(frames))
	for p, f := range frames {
		actions[p] = f.action()
	}
	g.publish(id, maps.All(actions))
}

// sendAll gives the peers one frame.
func (g *gossip) sendAll(id groupID, peers []peer.ID, f *frame) {
	if len(peers) == 0 {
		return
	}
	action := f.action()
	g.publish(id, func(yield func(peer.ID, partialmessages.PublishAction) bool) {
		for _, p := range peers {
			if !yield(p, action) {
				return
			}
		}
	})
}

func (g *gossip) publish(id groupID, actions iter.Seq2[peer.ID, partialmessages.PublishAction]) {
	// It fails only when the network is closing.
	_ = pubsub.PublishPartial(g.router, ticketTopic, id.encode(),
		func(map[peer.ID]noState, func(peer.ID) bool) iter.Seq2[peer.ID, partialmessages.PublishAction] {
			return actions
		})
}

func (f *frame) action() partialmessages.PublishAction {
	metadata, parts := f.encode()
	return partialmessages.PublishAction{EncodedPartsMetadata: metadata, EncodedPartialMessage: parts}
}

// watchedHost shows when GossipSub gives up on a stream. It answers garbage and
// oversize messages with a silent reset, and the sender could go on for ever.
type watchedHost struct {
	host.Host
	n *Network
}

func (h watchedHost) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	h.Host.SetStreamHandler(id, func(s network.Stream) {
		p := s.Conn().RemotePeer()
		if h.n.guard.banned(p) {
			_ = s.Reset()
			h.n.disconnect(p)
			return
		}
		watched := &watchedStream{Stream: s, in: bufio.NewReaderSize(s, 1024)}
		if handler(watched); !watched.ended && h.n.ctx.Err() == nil {
			h.n.guard.invalid(p, errGarbage)
		}
		h.n.guard.waste(p, wasteStream)
	})
}

// A watchedStream tells a stream that ended from one that GossipSub refused. Its
// buffer spares the multiplexer GossipSub's reads of one byte each.
type watchedStream struct {
	network.Stream
	in    *bufio.Reader
	ended bool
}

func (s *watchedStream) Read(b []byte) (int, error) {
	n, err := s.in.Read(b)
	s.ended = s.ended || err != nil
	return n, err
}
