package discovery

import (
	"bufio"
	"context"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

const (
	// The DHT itself sets aside 4 MB on a peer's word. An answer has 21 peers of 8 kB at most.
	maxDHTRequest = 1 << 10
	maxDHTAnswer  = 256 << 10

	wasteDHTRequest peers.Cost = 10
)

// A dhtHost is the host as the DHT sees it: with no address of a private peer, and with
// each peer's messages held to a size and a pace.
type dhtHost struct {
	host.Host
	table    *peers.Table
	tasks    *tasks.Group
	handlers []protocol.ID
}

// Peerstore matters as much as the routing table: the DHT gives the addresses of whichever
// peer it is asked for by id.
func (h *dhtHost) Peerstore() peerstore.Peerstore { return publicStore{h.Host.Peerstore(), h.table} }

type publicStore struct {
	peerstore.Peerstore
	table *peers.Table
}

func (s publicStore) Addrs(p peer.ID) []multiaddr.Multiaddr {
	// A stand-in may be for a private peer.
	if s.table.IsPrivate(p) || peers.IsStandIn(p) {
		return nil
	}
	return s.Peerstore.Addrs(p)
}

func (s publicStore) PeerInfo(p peer.ID) peer.AddrInfo {
	return peer.AddrInfo{ID: p, Addrs: s.Addrs(p)}
}

func (h *dhtHost) SetStreamHandler(id protocol.ID, serve network.StreamHandler) {
	h.handlers = append(h.handlers, id)
	h.Host.SetStreamHandler(id, h.table.Guard(h.tasks, h.table.OneStreamPerPeer(func(ctx context.Context, s network.Stream) {
		serve(newDHTStream(s, maxDHTRequest, func() error {
			h.table.Charge(s.Conn().RemotePeer(), wasteDHTRequest)
			return h.table.Throttle(ctx, s.Conn().RemotePeer())
		}))
	})))
}

func (h *dhtHost) removeHandlers() {
	for _, id := range h.handlers {
		h.RemoveStreamHandler(id)
	}
}

func (h *dhtHost) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	s, err := h.Host.NewStream(ctx, p, ids...)
	if err != nil {
		return nil, err
	}
	return newDHTStream(s, maxDHTAnswer, func() error { return nil }), nil
}

// A dhtStream hands on a message only once all of it has come, and has been paid for.
type dhtStream struct {
	network.Stream
	in     *bufio.Reader
	limit  int
	pay    func() error
	unread []byte
}

func newDHTStream(s network.Stream, limit int, pay func() error) *dhtStream {
	return &dhtStream{Stream: s, in: bufio.NewReaderSize(s, 512), limit: limit, pay: pay}
}

func (s *dhtStream) Read(b []byte) (int, error) {
	if len(s.unread) == 0 {
		data, err := message.Read(s.in, s.limit)
		if err != nil {
			return 0, err
		}
		if err := s.pay(); err != nil {
			return 0, err
		}
		s.unread = wire.AppendBytes(nil, data)
	}
	n := copy(b, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}
