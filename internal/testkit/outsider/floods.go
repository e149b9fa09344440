package outsider

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
	"google.golang.org/protobuf/encoding/protodelim"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/internal/wire"
)

// costlyRequest is short, and has a long answer.
func (o *outsider) costlyRequest() rawpeer.Request {
	q := rawpeer.Request{
		Kind:     oneOf(o, rawpeer.AskRecords, rawpeer.AskRecords, rawpeer.AskTickets, rawpeer.AskBlock, rawpeer.AskBundle, rawpeer.AskSummary),
		Instance: o.heard.instance(), Iteration: 1, Whole: true, Count: rawpeer.MaxRecords,
	}
	if q.Kind == rawpeer.AskRecords {
		q.Instance = 1 + consensus.Instance(o.random.Uint64N(uint64(q.Instance)))
	}
	if f, ok := o.heard.recall(o.random, 1); ok {
		q.Hash, _ = f.Claim.Value.Hash()
	}
	return q
}

// The outsider's downlink is taken to be ten times its uplink.
const downlinkRatio = 10

func requestFlood(o *outsider) behaviour {
	ask := func(l *link) error {
		answer, err := l.ask(o.costlyRequest().Encode())
		o.pacer.reserve(0, len(answer)/downlinkRatio)
		return err
	}
	return behaviour{listens: true, acts: slices.Repeat([]act{ask}, oneOf(o, 2, 8, 40))}
}

// hold opens a stream, writes to it, and leaves it unread for a while.
func (l *link) hold(id protocol.ID, data []byte, span time.Duration) error {
	if err := l.spend(l.ctx, 1, len(id)+len(data)); err != nil {
		return err
	}
	s, err := l.raw.Open(id)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(l.ctx, span+time.Millisecond)
	defer cancel()
	var reset sync.WaitGroup
	defer reset.Wait()
	reset.Go(func() {
		<-ctx.Done()
		_ = s.Reset()
	})
	_, err = s.Write(data) // even an empty write names the protocol
	return err
}

func deaf(o *outsider) behaviour {
	span, repair := between(o, 5*time.Second, 30*time.Second), rawpeer.ProtocolsOf(o.NetworkID).Repair
	ask := func(l *link) error {
		q := rawpeer.Request{Kind: rawpeer.AskRecords, Instance: 1, Count: rawpeer.MaxRecords}
		return l.hold(repair, wire.AppendBytes(nil, q.Encode()), span)
	}
	return behaviour{deaf: true, acts: slices.Repeat([]act{ask}, oneOf(o, 1, 8, 32))}
}

func streamFlood(o *outsider) behaviour {
	p := rawpeer.ProtocolsOf(o.NetworkID)
	ids := []protocol.ID{p.Repair, p.Repair, p.Direct, p.DHT, identify.ID, identify.IDPush, ping.ID, p.Repair + "/none"}
	if oneOf(o, true, false) {
		ids = append(ids, p.Gossip, p.LaterGossip) // which makes the node drop the link's own
	}
	longest := oneOf(o, 0, time.Second, 20*time.Second)
	open := func(l *link) error {
		id, promise := oneOf(o, ids...), rawpeer.MaxRequest
		if id == p.Direct {
			promise = rawpeer.MaxNotice
		}
		return l.hold(id, oneOf(o, nil, wire.AppendUint(nil, promise)), between(o, 0, longest))
	}
	return doing(slices.Repeat([]act{open}, oneOf(o, 8, 40, 80))...)
}

func controlFlood(o *outsider) behaviour {
	count := oneOf(o, 1, 50, 2000)
	return doing(func(l *link) error {
		topic, ids := new(string(oneOf(o, rawpeer.Tickets, rawpeer.Transactions))), make([]string, count)
		for i := range ids {
			ids[i] = fmt.Sprintf("%020d", o.random.Uint64()) // as long as a real one
		}
		c := &pb.ControlMessage{}
		rpc := &pb.RPC{Control: c}
		switch between(o, 0, 5) {
		case 0:
			c.Ihave = []*pb.ControlIHave{{TopicID: topic, MessageIDs: ids}}
		case 1:
			c.Iwant = []*pb.ControlIWant{{MessageIDs: ids}}
		case 2:
			c.Idontwant = []*pb.ControlIDontWant{{MessageIDs: ids}}
		case 3:
			c.Graft = slices.Repeat([]*pb.ControlGraft{{TopicID: topic}}, count)
		case 4:
			c.Prune = slices.Repeat([]*pb.ControlPrune{{TopicID: topic, Backoff: new(uint64(1))}}, count)
		default:
			leave, join := &pb.RPC_SubOpts{Topicid: topic, Subscribe: new(false)}, &pb.RPC_SubOpts{Topicid: topic, Subscribe: new(true)}
			if err := l.send(&pb.RPC{Subscriptions: []*pb.RPC_SubOpts{leave}}); err != nil {
				return err
			}
			rpc = &pb.RPC{Subscriptions: append(slices.Repeat([]*pb.RPC_SubOpts{join, leave}, count/2), join)}
		}
		return l.send(rpc)
	})
}

func unknownRequests(o *outsider) behaviour {
	return doing(func(l *link) error {
		// The next few kinds and flags are left to the releases that will use them.
		unknown := append([]byte{byte(between(o, 32, 255))}, make([]byte, between(o, 0, 200))...)
		if _, err := l.ask(unknown); l.route == rawpeer.Gossiped {
			return err
		}
		if err := l.spend(l.ctx, 1, len(unknown)); err != nil {
			return err
		}
		return l.raw.SendDirectRaw(unknown)
	})
}

func addressSeeker(o *outsider) behaviour {
	const longestAnswer = 1 << 20
	return doing(every(between(o, 100*time.Millisecond, time.Second), func(l *link) error {
		key := o.randomHash()
		if err := l.spend(l.ctx, 1, len(key)); err != nil {
			return err
		}
		s, err := l.raw.Open(rawpeer.ProtocolsOf(o.NetworkID).DHT)
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(l.ctx, askTimeout)
		defer cancel()
		context.AfterFunc(ctx, func() { _ = s.Reset() })
		var answer dhtpb.Message
		if _, err = protodelim.MarshalTo(s, dhtpb.NewMessage(dhtpb.Message_FIND_NODE, key[:], 0)); err == nil {
			err = protodelim.UnmarshalFrom(bufio.NewReader(io.LimitReader(s, longestAnswer)), &answer)
		}
		o.count(func(stats *Stats) {
			for _, p := range answer.CloserPeers {
				if len(p.Addrs) > 0 {
					stats.Learned[peer.ID(p.Id)] = true
				}
			}
		})
		return err
	}))
}
