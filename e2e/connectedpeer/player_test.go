package connectedpeer

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"google.golang.org/protobuf/proto"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
)

// These keep an execution cheap. The player stops at the first that it reaches.
const (
	maxMoves      = 96
	maxIdentities = 8
	maxSentBytes  = 2 << 20
	maxPlay       = 12 * time.Second
)

// A player makes the tape's moves, under up to two ids at a time.
type player struct {
	*world
	log      *slog.Logger
	deadline time.Time
	seats    [2]*seat
	all      []*seat
	sent     atomic.Int64 // bytes
	serial   int          // of its transactions

	mu sync.Mutex
	// held has its blocks and bundles by hash, and proposed its blocks at each height.
	held     map[consensus.Hash][]byte
	order    []consensus.Hash // of held, the oldest first
	proposed map[consensus.Instance][]consensus.Hash
}

// A seat is the player under one id.
type seat struct {
	*player
	host host.Host
	peer *rawpeer.Peer
	link *rawpeer.Link
	// manner is how it answers, and script has the choices for that. Both belong to mu.
	manner manner
	script *tape
}

// A move fails if the subject has dropped its stream or its connection.
type move struct {
	name string
	make func(*seat, *tape) error
}

// The common ones are listed more than once.
var moves = []move{
	{"wait", (*seat).wait}, {"wait", (*seat).wait}, {"wait", (*seat).wait},
	{"go along", (*seat).goAlong}, {"go along", (*seat).goAlong},
	{"propose", (*seat).propose}, {"propose", (*seat).propose},
	{"frame", (*seat).sendFrames}, {"frame", (*seat).sendFrames}, {"frame", (*seat).sendFrames},
	{"notices", (*seat).sendNotices}, {"notices", (*seat).sendNotices},
	{"request", (*seat).request}, {"request", (*seat).request},
	{"change manner", (*seat).changeManner}, {"change manner", (*seat).changeManner},
	{"control", (*seat).sendControl},
	{"dht", (*seat).queryDHT},
	{"streams", (*seat).openStreams},
	{"connection", (*seat).changeConnection},
}

func newPlayer(w *world) *player {
	return &player{world: w, log: w.logger("player"), held: map[consensus.Hash][]byte{}, proposed: map[consensus.Instance][]consensus.Hash{}}
}

func (p *player) newSeat(t *tape) *seat {
	s := &seat{player: p, host: p.newHost(p.outside), manner: oneOf(t, manners...), script: t.fork()}
	s.peer = rawpeer.New(s.host, rawpeer.Config{
		NetworkID: p.genesis.ID(), Dialect: oneOf(t, rawpeer.LaterRelease, rawpeer.FirstRelease), OnRequest: s.answer, OnMalformed: p.punish,
	})
	s.host.SetStreamHandler(s.protocols().DHT, s.answerDHT)
	p.all = append(p.all, s)
	return s
}

func (p *player) protocols() rawpeer.Protocols { return rawpeer.ProtocolsOf(p.genesis.ID()) }

// play calls check after each move. It leaves the player connected, and its promises open.
func (p *player) play(t *tape, check func()) {
	p.deadline = time.Now().Add(maxPlay)
	for range maxMoves {
		if len(t.rest) == 0 || p.spent() {
			return
		}
		m, place := oneOf(t, moves...), mostly(t, 4, 0, 1)
		s := p.seated(place, t)
		if s == nil {
			return
		}
		// A node may stop reading for as long as it likes.
		stuck := time.AfterFunc(time.Until(p.deadline), s.link.Close)
		p.log.Info(m.name, "id", s.host.ID().ShortString())
		if err := m.make(s, t); err != nil {
			p.log.Info("the move failed", "error", err)
		}
		stuck.Stop()
		check()
	}
}

func (p *player) spent() bool { return p.sent.Load() > maxSentBytes || !time.Now().Before(p.deadline) }

// seated returns a seat with a link, under a fresh id if the old one cannot come back.
func (p *player) seated(place int, t *tape) *seat {
	for s := p.seats[place]; s == nil || s.link == nil || s.link.Context().Err() != nil; s = p.seats[place] {
		if s != nil && s.join() {
			continue
		}
		if len(p.all) == maxIdentities {
			return nil
		}
		p.seats[place] = p.newSeat(t)
	}
	return p.seats[place]
}

func (s *seat) join() bool {
	link, err := s.peer.Dial(network.WithForceDirectDial(s.ctx, "no back-off"), s.subject.info(), rawpeer.Tickets, rawpeer.Transactions)
	if err != nil {
		return false
	}
	s.link = link
	return link.Graft(rawpeer.Tickets, rawpeer.Transactions) == nil && sleep(link.Context(), 8*linkDelay)
}

func (p *player) close() {
	for _, s := range p.all {
		s.peer.Close()
	}
}

func (p *player) hold(hash consensus.Hash, data []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.held[hash], p.order = data, append(p.order, hash)
}

func (s *seat) send(rpc *pb.RPC) error {
	s.sent.Add(int64(proto.Size(rpc)))
	return s.link.SendRPC(rpc)
}

// repeat does something once, or seldom many times over, for as long as the player may.
func (s *seat) repeat(t *tape, do func() error) (err error) {
	for count := mostly(t, 8, 1, 2, 20, 500); count > 0 && err == nil && !s.spent(); count-- {
		err = do()
	}
	return err
}

func (s *seat) wait(t *tape) error {
	span := mostly(t, 16, time.Duration(oneOf(t, 1, 3, 10, 50, 100))*linkDelay, interval, 3*interval, 6*time.Second)
	sleep(s.ctx, min(span, time.Until(s.deadline)))
	return nil
}

func (s *seat) changeConnection(t *tape) error {
	switch t.below(6) {
	case 0:
		s.link.Close()
	case 1:
		return s.host.Network().ClosePeer(s.subject.host.ID())
	case 2: // the old id stays connected
		s.seats[1] = nil
	case 3: // identify tells the subject of each of these two
		s.host.RemoveStreamHandler(oneOf(t, s.protocols().Repair, s.protocols().DHT, s.protocols().Direct, s.protocols().LaterGossip))
	case 4:
		s.host.SetStreamHandler(rawpeer.ProtocolsOf(consensus.Hash{t.byte()}).Repair, func(s network.Stream) { _ = s.Reset() })
	case 5:
		s.isolateSubject(oneOf(t, interval, 4*interval))
	}
	return nil
}

// isolateSubject lets it fall behind, with the player as its only source. That would break
// what the synchronous protocols assume.
func (p *player) isolateSubject(span time.Duration) {
	if p.synchronous() {
		return
	}
	p.log.Info(fmt.Sprint("the subject loses the node behind for ", span))
	p.net.SetLink(p.subject.machine, p.behind.machine, virtualnet.Link{Delay: linkDelay, State: virtualnet.BlackHole})
	p.tasks.Go(func() {
		sleep(p.ctx, span)
		p.net.SetLink(p.subject.machine, p.behind.machine, virtualnet.Link{Delay: linkDelay})
	})
}

// within resets the stream after the span, or when the result is called.
func (s *seat) within(span time.Duration, stream network.Stream) context.CancelFunc {
	ctx, cancel := context.WithTimeout(s.ctx, span)
	context.AfterFunc(ctx, func() { _ = stream.Reset() })
	return cancel
}
