package p2p

import (
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// tracer follows the mesh and counts what GossipSub drops. It runs on GossipSub's
// loop, and must not block.
type tracer struct{ n *Network }

func (t tracer) Graft(p peer.ID, topic string) { t.setMesh(p, topic, true) }
func (t tracer) Prune(p peer.ID, topic string) { t.setMesh(p, topic, false) }

func (t tracer) OnNewOutboundStream(p peer.ID, _ protocol.ID) { t.setOpen(p, true) }
func (t tracer) OnClosedOutboundStream(p peer.ID)             { t.setOpen(p, false) }

func (t tracer) setOpen(p peer.ID, open bool) {
	t.n.relay.greet(t.n.neighbours.setOpen(p, open))
	signal(t.n.discovery.wake)
}

func (t tracer) setMesh(p peer.ID, topic string, in bool) {
	if topic == ticketTopic {
		t.n.relay.greet(t.n.neighbours.setMesh(p, in))
	}
}

func (t tracer) DropRPC(_ *pubsub.RPC, p peer.ID) {
	// What was meant for a peer that has just gone is no overflow.
	if t.n.neighbours.isOpen(p) {
		t.n.counters.outbound.Add(1)
	}
}

func (t tracer) RejectMessage(_ *pubsub.Message, reason string) {
	if reason == pubsub.RejectValidationQueueFull || reason == pubsub.RejectValidationThrottled {
		t.n.counters.transactions.Add(1)
	}
}

func (tracer) Join(string)                                          {}
func (tracer) Leave(string)                                         {}
func (tracer) ValidateMessage(*pubsub.Message)                      {}
func (tracer) DeliverMessage(*pubsub.Message)                       {}
func (tracer) DuplicateMessage(*pubsub.Message)                     {}
func (tracer) ThrottlePeer(peer.ID)                                 {}
func (tracer) RecvRPC(*pubsub.RPC)                                  {}
func (tracer) SendRPC(*pubsub.RPC, peer.ID)                         {}
func (tracer) SendRPCCompleted(*pubsub.RPC, peer.ID, time.Duration) {}
func (tracer) UndeliverableMessage(*pubsub.Message)                 {}
