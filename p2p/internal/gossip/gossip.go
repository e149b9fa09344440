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
	params := pubsub.DefaultGossipSubParams()
	params.Connectors = 0 // the router dials nobody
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
		pubsub.WithRawTracer(tracer{r}), pubsub.WithGossipSubParams(params),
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
	if len(frames) == 0 {
		return
	}
	r.publish(id, func(yield func(peer.ID, partialmessages.PublishAction) bool) {
		for p, f := range frames {
			if action, ok := r.actionFor(p, &encodings{frame: f}, true); ok && !yield(p, action) {
				return
			}
		}
	})
}

// SendAll gives the peers one frame.
func (r *Router) SendAll(id message.GroupID, to []peer.ID, f *message.Frame) {
	r.broadcast(id, to, f, true)
}

// SendOwn is SendAll for the node's own ticket, which is never held back.
func (r *Router) SendOwn(id message.GroupID, to []peer.ID, f *message.Frame) {
	r.broadcast(id, to, f, false)
}

func (r *Router) broadcast(id message.GroupID, to []peer.ID, f *message.Frame, paced bool) {
	if len(to) == 0 {
		return
	}
	e := &encodings{frame: f}
	r.publish(id, func(yield func(peer.ID, partialmessages.PublishAction) bool) {
		for _, p := range to {
			if action, ok := r.actionFor(p, e, paced); ok && !yield(p, action) {
				return
			}
		}
	})
}

// encodings are those of one frame that have been needed.
type encodings struct {
	frame               *message.Frame
	whole, firstRelease *partialmessages.PublishAction
}

// actionFor runs on GossipSub's loop, as does the tracer, so the view knows the release
// at the end of the stream that the frame will take.
func (r *Router) actionFor(p peer.ID, e *encodings, paced bool) (action partialmessages.PublishAction, ok bool) {
	view := r.cfg.Table.View()
	if view.IsLaterRelease(p) {
		if e.whole == nil {
			e.whole = actionOf(e.frame)
		}
		return *e.whole, true
	}
	if e.firstRelease == nil {
		f := e.frame.ForFirstRelease()
		if f == nil {
			return action, false
		}
		e.firstRelease = actionOf(f)
	}
	action = *e.firstRelease
	if paced && !r.pacer.allows(view, p, len(action.EncodedPartialMessage)+len(action.EncodedPartsMetadata)) {
		r.cfg.Counters.Outbound.Add(1)
		return action, false
	}
	return action, true
}

func (r *Router) publish(id message.GroupID, actions iter.Seq2[peer.ID, partialmessages.PublishAction]) {
	actions, end := lend(actions)
	defer end()
	// It fails only when the network is closing.
	_ = pubsub.PublishPartial(r.pubsub, message.TicketTopic, id.Encode(),
		func(map[peer.ID]noState, func(peer.ID) bool) iter.Seq2[peer.ID, partialmessages.PublishAction] {
			return actions
		})
}

func actionOf(f *message.Frame) *partialmessages.PublishAction {
	metadata, parts := f.Encode()
	return &partialmessages.PublishAction{EncodedPartsMetadata: metadata, EncodedPartialMessage: parts}
}
