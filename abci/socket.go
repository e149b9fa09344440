package abci

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/abci/types"

	"github.com/tombola-bft/tombola/chain"
)

const (
	// connectPatience is how long an application may take to start listening.
	connectPatience = time.Minute
	connectPause    = 100 * time.Millisecond
	// echoPatience is how long whatever listens may take to show that it speaks ABCI.
	echoPatience = 30 * time.Second
	// maxReplySize is CometBFT's. A lower one would let a transaction stop this chain and not that.
	maxReplySize = math.MaxInt32
)

var errException = errors.New("the application failed")

// A socket is the client side of ABCI's socket protocol. CometBFT's own client does
// not heed a context while it waits, and cannot connect a second time. It carries
// one exchange at a time.
type socket struct {
	network, address string
	log              *slog.Logger
	patience         time.Duration
	// main is the connection for consensus, if this one is beside it. While that lives the
	// application has not restarted, so this one can be made again.
	main *socket
	// turn is held for an exchange. It is taken before main's.
	turn chan struct{}
	// singly is set once the application has failed in a batch of checks.
	singly atomic.Bool

	mu   sync.Mutex // guards the rest
	conn net.Conn
	in   *bufio.Reader
	out  *bufio.Writer
}

func newSocket(address string, log *slog.Logger) (*socket, error) {
	address = strings.TrimSpace(address)
	network, rest, ok := strings.Cut(address, "://")
	if !ok {
		network, rest = "tcp", address
	}
	_, port, err := net.SplitHostPort(rest)
	number, _ := strconv.ParseUint(port, 10, 17)
	switch network = strings.ToLower(network); {
	case network == "grpc":
		return nil, fmt.Errorf("ABCI over gRPC is %w: start the application with its socket transport, and give tcp://HOST:PORT", ErrUnsupported)
	case network == "unix" && rest != "", network == "tcp" && err == nil && number > 0 && number < 1<<16:
		return &socket{network: network, address: rest, log: cmp.Or(log, slog.New(slog.DiscardHandler)), patience: connectPatience, turn: make(chan struct{}, 1)}, nil
	}
	return nil, fmt.Errorf("%.100q is not an ABCI address: use tcp://HOST:PORT or unix://PATH", address)
}

func (s *socket) String() string { return s.network + "://" + s.address }

func (s *socket) another() *socket {
	return &socket{network: s.network, address: s.address, log: s.log, patience: s.patience, turn: make(chan struct{}, 1)}
}

func (s *socket) beside() *socket {
	other := s.another()
	other.main = s
	return other
}

func (s *socket) takeTurn(ctx context.Context) error {
	select {
	case s.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *socket) connect(ctx context.Context) error {
	if err := s.takeTurn(ctx); err != nil {
		return err
	}
	defer func() { <-s.turn }()
	_ = s.close() // it is lost already, or was never made
	waiting, cancel := context.WithTimeout(ctx, s.patience)
	defer cancel()
	var first error
	for {
		err := s.dial(waiting)
		if err == nil {
			// One that is shutting down, or a proxy before it, may accept and then hang up.
			if err = s.greet(ctx); !errors.Is(err, chain.ErrInterrupted) {
				return err
			}
		}
		if first == nil {
			first = err
			s.log.Info("waiting for the ABCI application", "address", s.String(), "error", err)
		}
		select {
		case <-time.After(connectPause):
		case <-waiting.Done():
			// As text, so that the chain does not take this for one more interruption.
			return cmp.Or(ctx.Err(), fmt.Errorf("no ABCI application answered at %s within %s: %s", s, s.patience, first.Error()))
		}
	}
}

func (s *socket) dial(ctx context.Context) error {
	conn, err := new(net.Dialer).DialContext(ctx, s.network, s.address)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conn, s.in, s.out = conn, bufio.NewReaderSize(conn, 64<<10), bufio.NewWriterSize(conn, 64<<10)
	return nil
}

func (s *socket) greet(ctx context.Context) error {
	echoing, cancel := context.WithTimeout(ctx, echoPatience)
	defer cancel()
	replies, err := s.roundTrip(echoing, []*types.Request{types.ToRequestEcho("tombola")})
	if err == nil && replies[0].GetEcho() == nil {
		err = errNoReply
	}
	if err != nil && ctx.Err() == nil {
		return fmt.Errorf("what listens at %s does not answer as an ABCI socket server: %w", s, err)
	}
	return err
}

func (s *socket) close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conn != nil {
		err, s.conn = s.conn.Close(), nil
	}
	return err
}

// exchange is roundTrip in its turn. A server hangs up after an exception, and may not even send
// that. So a connection beside the main one asks there whether the application is gone, or a client's
// bad query would pass for a restart.
func (s *socket) exchange(ctx context.Context, requests []*types.Request) ([]*types.Response, error) {
	if err := s.takeTurn(ctx); err != nil {
		return nil, err
	}
	defer func() { <-s.turn }()
	if s.main == nil {
		return s.roundTrip(ctx, requests)
	}
	s.mu.Lock()
	lost := s.conn == nil
	s.mu.Unlock()
	if lost && !s.rejoin(ctx) {
		return nil, cmp.Or(ctx.Err(), chain.ErrInterrupted)
	}
	replies, err := s.roundTrip(ctx, requests)
	if errors.Is(err, chain.ErrInterrupted) && s.rejoin(ctx) {
		return nil, fmt.Errorf("%w, and hung up", errException)
	} else if err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	return replies, err
}

// rejoin connects again, and reports whether that is to the application that hung up here. One that
// is stopping closes its connections in turn, so the main one may yet answer; but it takes no new ones,
// though a proxy before it may.
func (s *socket) rejoin(ctx context.Context) bool {
	if !s.main.answers(ctx) || s.dial(ctx) != nil {
		return false
	}
	if s.greet(ctx) != nil || !s.main.answers(ctx) {
		_ = s.close() // it leads nowhere, or to a new application that has yet to be started
		return false
	}
	return true
}

// answers reports whether the connection lives. A client that gives up must not cut it.
func (s *socket) answers(ctx context.Context) bool {
	if s.takeTurn(ctx) != nil {
		return false
	}
	defer func() { <-s.turn }()
	return s.greet(context.WithoutCancel(ctx)) == nil
}

// roundTrip sends the requests and a Flush, and reads a reply to each.
func (s *socket) roundTrip(ctx context.Context, requests []*types.Request) ([]*types.Response, error) {
	s.mu.Lock()
	conn, in, out := s.conn, s.in, s.out
	s.mu.Unlock()
	if conn == nil {
		return nil, chain.ErrInterrupted
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	// The server stops reading once its replies back up, so write and read at once.
	var writing sync.WaitGroup
	defer writing.Wait()
	writing.Go(func() {
		if writeRequests(out, requests) != nil {
			_ = conn.Close() // the read then fails
		}
	})
	replies, err := readReplies(in, len(requests))
	if !stop() || err != nil {
		_ = s.close() // it has been cut, or the two sides are out of step
	}
	if err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	return replies, nil
}

func writeRequests(out *bufio.Writer, requests []*types.Request) error {
	for _, request := range append(requests, types.ToRequestFlush()) {
		if err := types.WriteMessage(request, out); err != nil {
			return err
		}
	}
	return out.Flush()
}

func readReplies(in *bufio.Reader, count int) ([]*types.Response, error) {
	replies := make([]*types.Response, count+1)
	for i := range replies {
		var err error
		if replies[i], err = readReply(in); err != nil {
			return nil, err
		}
		if e := replies[i].GetException(); e != nil {
			return nil, fmt.Errorf("%w: %.2000q", errException, e.Error)
		}
	}
	if replies[count].GetFlush() == nil {
		return nil, errors.New("the application's replies are out of step with the requests")
	}
	return replies[:count], nil
}

func readReply(in *bufio.Reader) (*types.Response, error) {
	size, err := binary.ReadUvarint(in)
	if size > maxReplySize {
		return nil, fmt.Errorf("a reply of %d bytes is over the limit of %d", size, maxReplySize)
	}
	var data []byte
	if err == nil {
		// Memory grows with what comes, and not with what is claimed.
		if data, err = io.ReadAll(io.LimitReader(in, int64(size))); err == nil && len(data) < int(size) {
			err = io.ErrUnexpectedEOF
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", chain.ErrInterrupted, err)
	}
	reply := new(types.Response)
	if err := reply.Unmarshal(data); err != nil {
		return nil, fmt.Errorf("a reply is malformed: %w", err)
	}
	return reply, nil
}
