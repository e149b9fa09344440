package fetch

import (
	"bufio"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	// These are how many requests a peer may have open.
	friendRequests    = 32
	strangerRequests  = 12
	overdrawnRequests = 2
	// A request counts as this many bytes at least, for the work of a stream.
	friendRequestBytes   = 16 << 10
	strangerRequestBytes = 32 << 10
)

// servedRates are in bytes. Strangers cannot fill an uplink of 100 Mbit/s.
var servedRates = peers.Rates{
	Friend:    peers.Limit{PerSecond: 64 << 20, Burst: consensus.MaxBlockSize + message.ReplyRoom},
	ByMerit:   peers.Limit{PerSecond: 128 << 20, Burst: 2 * (consensus.MaxBlockSize + message.ReplyRoom)},
	Stranger:  peers.Limit{PerSecond: 8 << 20, Burst: 8 << 20},
	Strangers: peers.Limit{PerSecond: 8 << 20, Burst: 8 << 20},
}

// An Answerer gives the answer to a request. An error is the node's own trouble.
type Answerer func(from peer.ID, q message.Request) ([]byte, error)

// A Server answers peers' requests, within a share for each.
type Server struct {
	table    *peers.Table
	answer   Answerer
	counters *counters.Set
	log      *slog.Logger
	served   *peers.Budget
	memory   memory
	// These are held to make an answer for a stranger, and for a friend by merit.
	forStranger, forMerit chan struct{}

	mu   sync.Mutex // guards open
	open map[peer.ID]int
}

// NewServer returns one whose Serve handles the streams of the repair protocol.
func NewServer(table *peers.Table, answer Answerer, maxBlock int, counters *counters.Set, log *slog.Logger) *Server {
	return &Server{
		table: table, answer: answer, counters: counters, log: log, served: table.NewBudget(servedRates),
		memory: memory{friendsLimit: maxSources * maxBlock}, open: map[peer.ID]int{},
		forStranger: make(chan struct{}, 1), forMerit: make(chan struct{}, 1),
	}
}

// Serve answers one request, and closes its stream.
func (s *Server) Serve(ctx context.Context, stream network.Stream) {
	p := stream.Conn().RemotePeer()
	if !s.enter(p) {
		s.counters.Requests.Add(1)
		s.table.Charge(p, peers.WasteRefusal)
		_ = stream.Reset()
		return
	}
	defer s.leave(p)
	err := s.respond(ctx, stream, p)
	closeStream(stream, err)
	if err != nil && !s.table.BanIfInvalid(p, err) && ctx.Err() == nil {
		s.log.Debug("a request was not answered", "peer", p.String(), "error", err.Error())
	}
}

func (s *Server) enter(p peer.ID) bool {
	limit := friendRequests
	if !s.table.IsFriend(p) {
		if limit = strangerRequests; s.served.Overdrawn(p) {
			limit = overdrawnRequests
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open[p] >= limit {
		return false
	}
	s.open[p]++
	return true
}

func (s *Server) leave(p peer.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open[p]--; s.open[p] == 0 {
		delete(s.open, p)
	}
}

func (s *Server) respond(ctx context.Context, stream network.Stream, p peer.ID) error {
	// By then the asker has given up.
	ctx, cancel := context.WithTimeout(ctx, AnswerTimeout)
	defer cancel()
	least, standing := friendRequestBytes, s.table.Standing(p)
	if standing == peers.Stranger {
		least = strangerRequestBytes
	}
	reserve := s.memory.reserve(p, standing, func() { _ = stream.Reset() })
	defer reserve.release()
	_ = stream.SetReadDeadline(time.Now().Add(AnswerTimeout))
	s.served.Spend(p, peers.Cost(least))
	in := bufio.NewReaderSize(stream, 512)
	size, err := message.ReadLength(in, message.MaxRequest)
	if err != nil {
		return err
	}
	data, err := message.ReadBody(in, size, func(_, held int) { reserve.resize(held) })
	if err != nil {
		return err
	}
	done, err := s.awaitShare(ctx, p, standing)
	if err != nil {
		return err
	}
	defer done()
	q, err := message.DecodeRequest(data)
	if err != nil {
		return err
	}
	answer, err := s.answer(p, q)
	if err != nil {
		// Not wrapped: whatever its kind, the fault is not the asker's.
		s.log.Error("cannot serve a request", "instance", q.Instance, "error", err.Error())
		return errors.New("no answer")
	}
	// The bytes are paid for by the wait before the peer's next request.
	s.served.Spend(p, peers.Cost(max(size+len(answer)-least, 0)))
	done()
	// Blocks and bundles are held anyway, and all friends may want one at once.
	if shared := q.Kind == message.AskBlock || q.Kind == message.AskSketch || q.Kind == message.AskBundle; !shared || standing == peers.Stranger {
		reserve.resize(len(answer))
	}
	_ = stream.SetWriteDeadline(transferDeadline(len(answer)))
	return message.Write(stream, answer)
}

// awaitShare returns when the peer may have an answer, and done must then be called. Only
// an answer's length tells its cost, so unless the peer is named they are made one at a
// time. Otherwise all that came at once would be made before any was paid for.
func (s *Server) awaitShare(ctx context.Context, p peer.ID, standing peers.Standing) (done func(), err error) {
	lock := s.forStranger
	if standing.ByMerit() {
		lock = s.forMerit
	}
	for {
		if err := s.served.Wait(ctx, p); err != nil || standing == peers.Named {
			return func() {}, err
		}
		select {
		case lock <- struct{}{}:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		if !s.served.Overdrawn(p) {
			return sync.OnceFunc(func() { <-lock }), nil
		}
		<-lock
	}
}
