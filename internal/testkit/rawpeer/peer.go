// Package rawpeer is a bare peer for tests. It speaks version 1 of the wire on any
// libp2p host, with no GossipSub router, so it sends only what it is told to and
// relays nothing by itself.
//
// It has its own encoder and decoder and does not import p2p, so it can stand for
// another release. It waits only on channels, timers and streams, so it works under
// testing/synctest.
package rawpeer

import (
	"bufio"
	"context"
	"errors"
	"io"
	"sync"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

// Protocols are a network's protocol ids.
type Protocols struct {
	Gossip, Repair, DHT protocol.ID
	// The first release lacks these. Direct carries notices outside GossipSub, Sketches the
	// later requests, and LaterGossip is GossipSub between peers that have both.
	LaterGossip, Direct, Sketches protocol.ID
}

// ProtocolsOf names the protocols of the network with this id.
func ProtocolsOf(id consensus.Hash) Protocols {
	prefix := protocol.ID("/tombola/1/" + id.String())
	return Protocols{
		Gossip: prefix + "/meshsub/1.3.0", Repair: prefix + "/repair", DHT: prefix + "/kad/1.0.0",
		LaterGossip: prefix + "/meshsub/1.3.0+txs", Direct: prefix + "/txs/1", Sketches: prefix + "/sketches/1",
	}
}

// A Dialect is the set of protocols that a peer offers.
type Dialect uint8

// LaterRelease falls back on the first release's protocols with a node that has no others.
const (
	FirstRelease Dialect = iota
	LaterRelease
)

// gossip lists the dialect's names for GossipSub, the preferred one first.
func (p Protocols) gossip(d Dialect) []protocol.ID {
	if d == LaterRelease {
		return []protocol.ID{p.LaterGossip, p.Gossip}
	}
	return []protocol.ID{p.Gossip}
}

// Config says what a peer does with what it is sent. Any callback may be nil. Each runs
// on the goroutine that reads its stream, so one that blocks stops that stream.
type Config struct {
	NetworkID consensus.Hash
	Dialect   Dialect
	// Deaf makes the peer accept streams and never read them.
	Deaf bool

	// OnRPC sees each GossipSub message whole, before OnFrame and OnNotice see its parts.
	OnRPC    func(from peer.ID, rpc *pb.RPC)
	OnFrame  func(from peer.ID, f Frame)
	OnNotice func(from peer.ID, n Notice, via Route)
	// OnRequest answers a request, at once, slowly or never. If it
	// is nil, the peer answers as one that holds nothing.
	OnRequest func(from peer.ID, q Request, a Answer)
	// OnMalformed is told of what version 1 does not allow.
	OnMalformed func(from peer.ID, err error)
}

// A Peer accepts a network's streams on a host, and opens Links. It is safe for concurrent use.
type Peer struct {
	host      host.Host
	cfg       Config
	protocols Protocols

	ctx    context.Context
	cancel context.CancelFunc
	mu     sync.Mutex // orders the start of a task against Close
	tasks  sync.WaitGroup
}

// New makes h a peer of the network. The caller still owns h.
func New(h host.Host, cfg Config) *Peer {
	p := &Peer{host: h, cfg: cfg, protocols: ProtocolsOf(cfg.NetworkID)}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	for _, id := range p.protocols.gossip(cfg.Dialect) {
		p.handle(id, p.readGossip)
	}
	p.handle(p.protocols.Repair, p.serve)
	if cfg.Dialect == LaterRelease {
		p.handle(p.protocols.Direct, p.readDirect)
		p.handle(p.protocols.Sketches, p.serve)
	}
	return p
}

// ID is the host's.
func (p *Peer) ID() peer.ID { return p.host.ID() }

// Close resets every stream and waits for the callbacks, so none of them may call it.
func (p *Peer) Close() {
	for _, id := range append(p.protocols.gossip(p.cfg.Dialect), p.protocols.Repair, p.protocols.Direct, p.protocols.Sketches) {
		p.host.RemoveStreamHandler(id)
	}
	p.mu.Lock()
	p.cancel()
	p.mu.Unlock()
	p.tasks.Wait()
}

func (p *Peer) begin() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ctx.Err() != nil {
		return false
	}
	p.tasks.Add(1)
	return true
}

func (p *Peer) handle(id protocol.ID, read func(network.Stream) error) {
	p.host.SetStreamHandler(id, func(s network.Stream) {
		if !p.begin() {
			_ = s.Reset()
			return
		}
		defer p.tasks.Done()
		defer context.AfterFunc(p.ctx, func() { _ = s.Reset() })()
		if p.cfg.Deaf {
			<-p.ctx.Done()
		} else if err := read(s); err == nil {
			_ = s.Close()
			return
		} else if errors.Is(err, wire.ErrMalformed) {
			p.malformed(s.Conn().RemotePeer(), err)
		}
		_ = s.Reset()
	})
}

func (p *Peer) malformed(from peer.ID, err error) {
	if p.cfg.OnMalformed != nil {
		p.cfg.OnMalformed(from, err)
	}
}

func (p *Peer) readGossip(s network.Stream) error {
	if c := &p.cfg; c.OnRPC == nil && c.OnFrame == nil && c.OnNotice == nil && c.OnMalformed == nil {
		_, err := io.Copy(io.Discard, s)
		return err
	}
	from, in := s.Conn().RemotePeer(), bufio.NewReader(s)
	for {
		data, err := readMessage(in, MaxRPC)
		if err != nil {
			return err
		}
		var rpc pb.RPC
		if err := errors.Join(pb.ValidateRawRPCControlMessageSize(data, MaxRPC/2), proto.Unmarshal(data, &rpc)); err != nil {
			return errors.Join(wire.ErrMalformed, err)
		}
		p.receive(from, &rpc)
	}
}

func (p *Peer) receive(from peer.ID, rpc *pb.RPC) {
	if p.cfg.OnRPC != nil {
		p.cfg.OnRPC(from, rpc)
	}
	if rpc.Partial != nil {
		if f, err := DecodeFrame(rpc.Partial); err != nil {
			p.malformed(from, err)
		} else if p.cfg.OnFrame != nil {
			p.cfg.OnFrame(from, f)
		}
	}
	for _, m := range rpc.Publish {
		if m.GetTopic() != string(Transactions) {
			p.malformed(from, malformedf("a whole message on topic %q", m.GetTopic()))
		} else {
			p.receiveNotice(from, m.Data, Gossiped)
		}
	}
}

func (p *Peer) receiveNotice(from peer.ID, n Notice, via Route) {
	if err := n.Check(via); err != nil {
		p.malformed(from, err)
	} else if p.cfg.OnNotice != nil {
		p.cfg.OnNotice(from, n, via)
	}
}

func (p *Peer) readDirect(s network.Stream) error {
	from, in := s.Conn().RemotePeer(), bufio.NewReader(s)
	for {
		data, err := readMessage(in, 1+MaxNotice)
		switch {
		case err != nil:
			return err
		case len(data) == 0:
			return malformedf("a direct message with no flags")
		case data[0]&flagTrusted != 0:
			p.receiveNotice(from, data[1:], DirectTrusted)
		default:
			p.receiveNotice(from, data[1:], Direct)
		}
	}
}

func (p *Peer) serve(s network.Stream) error {
	data, err := readMessage(bufio.NewReaderSize(s, 256), MaxRequest)
	if err != nil {
		return err
	}
	q, err := DecodeRequest(data)
	if err != nil {
		return err
	}
	a := Answer{s, p.ctx.Done()}
	if p.cfg.OnRequest == nil {
		return a.Send(q.EmptyAnswer())
	}
	p.cfg.OnRequest(s.Conn().RemotePeer(), q, a)
	return nil
}

// An Answer is the way back to a peer that has asked something.
type Answer struct {
	s    network.Stream
	done <-chan struct{}
}

// Send gives the whole answer.
func (a Answer) Send(answer []byte) error {
	_, err := a.s.Write(wire.AppendBytes(nil, answer))
	return err
}

// Promise sends only the length of an answer, whose bytes Write may then supply.
func (a Answer) Promise(size int) error {
	_, err := a.s.Write(wire.AppendUint(nil, size))
	return err
}

func (a Answer) Write(b []byte) (int, error) { return a.s.Write(b) }

// Stall waits until the asker gives up, or the peer is closed.
func (a Answer) Stall() {
	if _, err := io.Copy(io.Discard, a.s); err == nil {
		<-a.done // the asker has closed only its own half
	}
}

// Done is closed when the peer is.
func (a Answer) Done() <-chan struct{} { return a.done }
