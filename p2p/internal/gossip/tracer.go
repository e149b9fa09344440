package gossip

import (
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/tombola-bft/tombola/p2p/internal/message"
)

// tracer follows the mesh and counts what GossipSub drops. It runs on GossipSub's
// loop, and must not block.
type tracer struct{ *Router }

func (t tracer) Graft(p peer.ID, topic string) { t.setMesh(p, topic, true) }
func (t tracer) Prune(p peer.ID, topic string) { t.setMesh(p, topic, false) }

func (t tracer) setMesh(p peer.ID, topic string, in bool) {
	if topic == message.TicketTopic {
		t.cfg.Table.SetMesh(p, in)
	}
}

func (t tracer) OnNewOutboundStream(p peer.ID, id protocol.ID) {
	t.cfg.Table.Opened(p, id == t.cfg.Names.FirstGossip)
}

func (t tracer) OnClosedOutboundStream(p peer.ID) { t.cfg.Table.Closed(p) }

func (t tracer) DropRPC(_ *pubsub.RPC, p peer.ID) {
	// What was meant for a peer that has just gone is no overflow.
	if t.cfg.Table.IsOpen(p) {
		t.cfg.Counters.Outbound.Add(1)
	}
}

func (tracer) Join(string)                                          {}
func (tracer) Leave(string)                                         {}
func (tracer) ValidateMessage(*pubsub.Message)                      {}
func (tracer) DeliverMessage(*pubsub.Message)                       {}
func (tracer) RejectMessage(*pubsub.Message, string)                {}
func (tracer) DuplicateMessage(*pubsub.Message)                     {}
func (tracer) ThrottlePeer(peer.ID)                                 {}
func (tracer) RecvRPC(*pubsub.RPC)                                  {}
func (tracer) SendRPC(*pubsub.RPC, peer.ID)                         {}
func (tracer) SendRPCCompleted(*pubsub.RPC, peer.ID, time.Duration) {}
func (tracer) UndeliverableMessage(*pubsub.Message)                 {}
