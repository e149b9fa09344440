// Package gossip is GossipSub as Tombola uses it: it keeps the mesh, and carries frames of
// tickets as partial messages. It tells the table of peers who is in the topic and the
// mesh, and hands frames and notices on without looking into them.
//
// GossipSub relays nothing here. Each peer's stream is read by a goroutine of its own, at
// the pace that the peer has earned, and only what concerns the mesh reaches the router.
package gossip

import (
	"context"
	"crypto/sha256"
	"iter"
	"log/slog"
	"maps"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p-pubsub/partialmessages"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// outboundQueue is in RPCs a peer. The default of 32 loses a quarter of a burst.
const outboundQueue = 1024

// Config assembles a Router. Its functions are called on the goroutine that reads the peer.
type Config struct {
	Host  host.Host
	Names message.Names
	// Frame takes one as it came. It may wait for room until ctx ends.
	Frame func(ctx context.Context, from peer.ID, group, metadata, parts []byte)
	// Notice takes one from a peer of the first release, and must not wait. It is nil
	// outside a chain.
	Notice func(from peer.ID, notice message.Notice)

	Table    *peers.Table
	Tasks    *tasks.Group
	Counters *counters.Set
}

// A Router is safe for concurrent use, once it has started.
type Router struct {
	cfg     Config
	pubsub  *pubsub.PubSub
	notices *pubsub.Topic
	pacer   pacer
}

// noState stands for the extension's state for a peer. The relay keeps its own,
// since it must outlive a group's few heartbeats and be shared with repair.
type noState struct{}

// New returns a router that has yet to start.
func New(cfg Config) *Router { return &Router{cfg: cfg} }

// Start joins the topics.
func (r *Router) Start() (err error) {
	quiet := slog.New(slog.DiscardHandler)
	r.pubsub, err = pubsub.NewGossipSub(r.cfg.Tasks.Context(), filteredHost{r.cfg.Host, r},
		pubsub.WithLogger(quiet), pubsub.WithRPCLogger(quiet),
		// Protocols of our own leave an embedder's GossipSub alone.
		pubsub.WithGossipSubProtocols([]protocol.ID{r.cfg.Names.Gossip, r.cfg.Names.FirstGossip}, func(feature pubsub.GossipSubFeature, _ protocol.ID) bool {
			return pubsub.GossipSubDefaultFeatures(feature, pubsub.GossipSubID_v13)
		}),
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign), pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(func(m *pb.Message) string {
			id := sha256.Sum256(m.GetData()) // only one topic has whole messages
			return string(id[:messageIDSize])
		}),
		pubsub.WithSeenMessagesTTL(30*time.Second),
		// Strangers can fill the mesh of the first release's transactions too.
		pubsub.WithFloodPublish(true),
		pubsub.WithMaxMessageSize(message.MaxRPC), pubsub.WithMaxControlMessageSize(message.MaxRPC/2),
		pubsub.WithPeerOutboundQueueSize(outboundQueue), pubsub.WithValidateWorkers(1),
		pubsub.WithRawTracer(tracer{r}),
		pubsub.WithPartialMessagesExtension(&partialmessages.PartialMessagesExtension[noState]{
			Logger: quiet,
			// Frames are taken out before the router sees them, and repair serves peers outside the mesh.
			OnIncomingRPC: func(peer.ID, map[peer.ID]noState, *pb.PartialMessagesExtension) error { return nil },
			OnEmitGossip:  func(string, []byte, []peer.ID, map[peer.ID]noState) {},
		}))
	if err != nil {
		return err
	}
	topic, err := r.pubsub.Join(message.TicketTopic, pubsub.RequestPartialMessages())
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
	r.cfg.Tasks.Go(func() { r.follow(events) })
	if r.cfg.Notice == nil {
		return nil
	}
	if r.notices, err = r.pubsub.Join(message.TransactionTopic); err != nil {
		return err
	}
	_, err = r.notices.Relay()
	return err
}

func (r *Router) follow(events *pubsub.TopicEventHandler) {
	for {
		event, err := events.NextPeerEvent(r.cfg.Tasks.Context())
		if err != nil {
			return
		}
		r.cfg.Table.SetJoined(event.Peer, event.Type == pubsub.PeerJoin)
	}
}

// Publish gives a notice to the neighbours of the first release. The caller keeps to a
// rate that they accept.
func (r *Router) Publish(notice message.Notice) {
	// It fails only when the network is closing.
	_ = r.notices.Publish(r.cfg.Tasks.Context(), notice.EncodeForTopic())
}

// Send gives each peer its frame.
func (r *Router) Send(id message.GroupID, frames map[peer.ID]*message.Frame) {
	actions := make(map[peer.ID]partialmessages.PublishAction, len(frames))
	for p, f := range frames {
		if action := actionOf(f); r.allows(p, action) {
			actions[p] = action
		}
	}
	if len(actions) > 0 {
		r.publish(id, maps.All(actions))
	}
}

// SendAll gives the peers one frame.
func (r *Router) SendAll(id message.GroupID, to []peer.ID, f *message.Frame) {
	r.broadcast(id, to, f, r.allows)
}

// SendOwn is SendAll for the node's own ticket, which is never held back.
func (r *Router) SendOwn(id message.GroupID, to []peer.ID, f *message.Frame) {
	r.broadcast(id, to, f, func(peer.ID, partialmessages.PublishAction) bool { return true })
}

func (r *Router) broadcast(id message.GroupID, to []peer.ID, f *message.Frame, allows func(peer.ID, partialmessages.PublishAction) bool) {
	if len(to) == 0 {
		return
	}
	action := actionOf(f)
	r.publish(id, func(yield func(peer.ID, partialmessages.PublishAction) bool) {
		for _, p := range to {
			if allows(p, action) && !yield(p, action) {
				return
			}
		}
	})
}

func (r *Router) allows(p peer.ID, action partialmessages.PublishAction) bool {
	if r.pacer.allows(r.cfg.Table.View(), p, len(action.EncodedPartialMessage)+len(action.EncodedPartsMetadata)) {
		return true
	}
	r.cfg.Counters.Outbound.Add(1)
	return false
}

func (r *Router) publish(id message.GroupID, actions iter.Seq2[peer.ID, partialmessages.PublishAction]) {
	// It fails only when the network is closing.
	_ = pubsub.PublishPartial(r.pubsub, message.TicketTopic, id.Encode(),
		func(map[peer.ID]noState, func(peer.ID) bool) iter.Seq2[peer.ID, partialmessages.PublishAction] {
			return actions
		})
}

func actionOf(f *message.Frame) partialmessages.PublishAction {
	metadata, parts := f.Encode()
	return partialmessages.PublishAction{EncodedPartsMetadata: metadata, EncodedPartialMessage: parts}
}
