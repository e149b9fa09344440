package connectedpeer

import (
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"

	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/internal/wire"
)

func anyTopic(t *tape) *string {
	return mostly(t, 8, new(string(oneOf(t, rawpeer.Tickets, rawpeer.Transactions))), nil, new(""), new(fmt.Sprint(t.byte())), new(strings.Repeat("t", 2000)))
}

func anyFlag(t *tape) *bool { return oneOf(t, new(true), new(false), nil) }

func anyMessageIDs(t *tape) []string {
	next, width := int(t.byte())<<16, mostly(t, 8, 20, 1, 100)
	return several(mostly(t, 4, 1, 0, 20, 1000), func() string { next++; return fmt.Sprintf("%0*d", width, next) })
}

// sendControl sends one RPC with any of GossipSub's own parts, and at times a frame beside them.
func (s *seat) sendControl(t *tape) error {
	c := &pb.ControlMessage{}
	rpc := &pb.RPC{Control: c}
	for range 1 + t.below(3) {
		times := mostly(t, 8, 1, 2, 50)
		switch t.below(8) {
		case 0:
			c.Graft = slices.Repeat([]*pb.ControlGraft{{TopicID: anyTopic(t)}}, times)
		case 1:
			peers := several(mostly(t, 2, 0, 1, 20), func() *pb.PeerInfo {
				return &pb.PeerInfo{PeerID: s.anyPeerID(t), SignedPeerRecord: randomBytes(0, t.below(2)*100)}
			})
			backoff := oneOf(t, nil, new(uint64(0)), new(uint64(1)), new(uint64(math.MaxUint64)))
			c.Prune = slices.Repeat([]*pb.ControlPrune{{TopicID: anyTopic(t), Peers: peers, Backoff: backoff}}, times)
		case 2:
			c.Ihave = append(c.Ihave, &pb.ControlIHave{TopicID: anyTopic(t), MessageIDs: anyMessageIDs(t)})
		case 3:
			id := sha256.Sum256(s.witness.lastNamed()) // one that the subject can serve
			c.Iwant = append(c.Iwant, &pb.ControlIWant{MessageIDs: append(anyMessageIDs(t), slices.Repeat([]string{string(id[:20])}, times)...)})
		case 4:
			c.Idontwant = append(c.Idontwant, &pb.ControlIDontWant{MessageIDs: anyMessageIDs(t)})
		case 5:
			c.Extensions = &pb.ControlExtensions{PartialMessages: anyFlag(t)}
		case 6:
			change := &pb.RPC_SubOpts{Topicid: anyTopic(t), Subscribe: anyFlag(t), RequestsPartial: anyFlag(t), SupportsSendingPartial: anyFlag(t)}
			rpc.Subscriptions = append(rpc.Subscriptions, slices.Repeat([]*pb.RPC_SubOpts{change}, times)...)
		case 7:
			if rpc.Partial = s.anyFrame(t).RPC().Partial; t.oneIn(4) {
				rpc.Partial.TopicID = anyTopic(t)
			}
		}
	}
	return s.repeat(t, func() error { return s.send(rpc) })
}

// openStreams starts a message on each of some streams, and leaves it at that.
func (s *seat) openStreams(t *tape) error {
	p := s.protocols()
	id := oneOf(t, p.Repair, p.Repair, p.Direct, p.DHT, p.Gossip, p.LaterGossip, identify.ID, identify.IDPush, ping.ID, p.Repair+"/none")
	start := oneOf(t, nil, wire.AppendUint(nil, rawpeer.MaxNotice), wire.AppendUint(nil, rawpeer.MaxRequest))
	span := oneOf(t, maxPlay, step, time.Nanosecond)
	s.log.Info("opening", "protocol", id)
	for range mostly(t, 4, 1, 3, 12) {
		stream, err := s.link.Open(id)
		if err != nil {
			return err
		}
		s.within(span, stream)
		if _, err := stream.Write(start); err != nil {
			return err
		}
	}
	return nil
}
