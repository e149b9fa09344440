package connectedpeer

import (
	"bufio"
	"fmt"
	"math"

	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"
)

// anyPeerID is an honest peer's, a new one, or none at all.
func (s *seat) anyPeerID(t *tape) []byte {
	const sha256Multihash = "\x12\x20"
	made := append([]byte(sha256Multihash), randomBytes(uint64(t.byte()), 32)...)
	return mostly(t, 2, made, []byte(s.subject.host.ID()), []byte(s.behind.host.ID()), []byte(s.host.ID()), nil, made[:5])
}

// anyAddress holds no name, which the subject would look up outside the virtual network.
// Its host can dial nothing but that network.
func (s *seat) anyAddress(t *tape) []byte {
	made := oneOf(t, "/ip4/10.0.%d.1/tcp/4001", "/ip4/10.0.0.1/udp/%d/quic-v1", "/ip6/::1/tcp/%d", "/ip4/10.0.2.1/tcp/%d/p2p-circuit")
	return mostly(t, 8, multiaddr.StringCast(fmt.Sprintf(made, t.below(8))).Bytes(), nil, []byte{0xff})
}

func (s *seat) anyDHTPeers(t *tape) []*dhtpb.Message_Peer {
	return several(mostly(t, 4, 2, 0, 20, 100), func() *dhtpb.Message_Peer {
		return &dhtpb.Message_Peer{Id: s.anyPeerID(t), Addrs: several(mostly(t, 8, 1, 0, 30), func() []byte { return s.anyAddress(t) })}
	})
}

func (s *seat) queryDHT(t *tape) error {
	kind := mostly(t, 2, dhtpb.Message_FIND_NODE, dhtpb.Message_PUT_VALUE, dhtpb.Message_GET_VALUE,
		dhtpb.Message_ADD_PROVIDER, dhtpb.Message_GET_PROVIDERS, dhtpb.Message_PING, math.MaxInt32)
	query := dhtpb.NewMessage(kind, mostly(t, 8, s.anyPeerID(t), make([]byte, 50_000)), t.below(3))
	if t.oneIn(3) {
		peers := s.anyDHTPeers(t.fork())
		query.CloserPeers, query.ProviderPeers = peers, peers
	}
	stream, err := s.link.Open(s.protocols().DHT)
	if err != nil {
		return err
	}
	end := s.within(askTimeout, stream)
	s.tasks.Go(func() {
		defer end()
		var answer dhtpb.Message
		for in := bufio.NewReader(stream); protodelim.UnmarshalFrom(in, &answer) == nil; {
			s.reached.note(dhtServed)
		}
	})
	return s.repeat(t, func() error {
		s.sent.Add(int64(proto.Size(query)))
		_, err := protodelim.MarshalTo(stream, query)
		return err
	})
}

func (s *seat) answerDHT(stream network.Stream) {
	defer s.within(maxPlay, stream)()
	var query dhtpb.Message
	for in := bufio.NewReader(stream); protodelim.UnmarshalFrom(in, &query) == nil; {
		s.reached.note(dhtAsked)
		manner, t := s.cue()
		if manner == stalling {
			continue
		}
		answer := dhtpb.NewMessage(mostly(t, 8, query.Type, dhtpb.Message_PING), query.Key, 0)
		if manner != empty {
			answer.CloserPeers = s.anyDHTPeers(t)
		}
		if _, err := protodelim.MarshalTo(stream, answer); err != nil {
			return
		}
	}
}
