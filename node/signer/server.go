package signer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"golang.org/x/time/rate"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/datadir"
	"github.com/tombola-bft/tombola/internal/journal"
	"github.com/tombola-bft/tombola/internal/signed"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// Past these, the oldest connection makes room: one that lingers must not keep a node out.
	maxHandshakes = 64
	linksPerPeer  = 4
	// These are for each allowed peer, and for all handshakes together.
	requestsPerSecond   = 5000
	handshakesPerSecond = 200
)

// Config describes a [Server]. Only Logger and UnsafeNoSync are optional.
type Config struct {
	Genesis *genesis.Genesis
	// Key is the validator's secret, and Identity that of the server's peer id.
	Key, Identity keys.Secret
	// Allow has the peer ids of the nodes that may ask.
	Allow []peer.ID
	// DataDir holds the journal, and SigningRecords the record of how far that must reach.
	DataDir, SigningRecords string
	Logger                  *slog.Logger
	// UnsafeNoSync skips syncs to disk, for tests. After a power cut the key may vote twice.
	UnsafeNoSync bool
}

// A Server signs for one key in one network.
type Server struct {
	log      *slog.Logger
	identity *libp2ptls.Identity
	greeting greeting
	keeper   *keeper
	allowed  map[peer.ID]*rate.Limiter
	closers  []io.Closer
	// strangers keeps them from filling the log.
	strangers rate.Sometimes

	mu sync.Mutex // guards links
	// links has each peer's connections, the oldest first. Those in a handshake have no id.
	links map[peer.ID][]net.Conn
}

// Open locks the data folder, and reads what the key has said.
func Open(cfg Config) (*Server, error) {
	switch {
	case cfg.Genesis == nil || cfg.Key.IsZero() || cfg.DataDir == "" || cfg.SigningRecords == "":
		return nil, errors.New("a signer needs a genesis, a validator's key, a data folder and a folder for signing records")
	case len(cfg.Allow) == 0:
		return nil, errors.New("a signer needs the id of at least one peer that may use it")
	case cfg.Logger == nil:
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	lottery := cfg.Genesis.Lottery
	s := &Server{
		log: cfg.Logger, greeting: greeting{cfg.Genesis.ID(), lottery.PublicKey(cfg.Key)},
		keeper:  &keeper{genesis: cfg.Genesis, prover: lottery.NewProver(cfg.Key)},
		allowed: map[peer.ID]*rate.Limiter{}, links: map[peer.ID][]net.Conn{}, strangers: rate.Sometimes{First: 3, Interval: 10 * time.Second},
	}
	for _, id := range cfg.Allow {
		s.allowed[id] = rate.NewLimiter(requestsPerSecond, requestsPerSecond)
	}
	if err := s.open(&cfg); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Server) open(cfg *Config) (err error) {
	if s.identity, err = newIdentity(cfg.Identity); err != nil {
		return err
	}
	if err := os.MkdirAll(cfg.DataDir, 0o700); err != nil {
		return err
	}
	lock, err := datadir.Lock(cfg.DataDir)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, lock)
	network, key := s.greeting.network, s.greeting.key
	path := filepath.Join(cfg.DataDir, filepath.Base(signed.Path("", network, key))+".journal")
	j, err := journal.Open(path, journal.Options{Network: network, NoSync: cfg.UnsafeNoSync, Logger: s.log})
	if lost := (*journal.LostError)(nil); errors.As(err, &lost) {
		return fmt.Errorf("the signer's journal %s %s. Move it away and keep the signing record in %s: the signer then goes on above the key's last vote",
			path, lost.Cause, cfg.SigningRecords)
	} else if err != nil {
		return err
	}
	s.closers = append(s.closers, j)
	record, err := signed.Open(j, signed.Options{Folder: cfg.SigningRecords, Network: network, Key: key, NoSync: cfg.UnsafeNoSync})
	if err != nil {
		return err
	}
	s.closers, s.keeper.record = append(s.closers, record), record
	if before := record.SilentBefore(); before > 0 && before == record.SpokeBefore() {
		s.log.Warn("the journal is older than the key's last vote, so the signer goes on above that", "signs_from", before)
	}
	return s.keeper.recall()
}

// Close releases the files. Call it after Serve has returned.
func (s *Server) Close() (err error) {
	for _, c := range slices.Backward(s.closers) {
		err = errors.Join(err, c.Close())
	}
	s.closers = nil
	return err
}

// Serve answers until ctx ends, and then returns nil, or until the disk or the listener
// fails. It closes the listener. Call it once.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	serving, stop := context.WithCancelCause(ctx)
	var links sync.WaitGroup
	links.Go(func() {
		<-serving.Done()
		_ = listener.Close()
	})
	handshakes := rate.NewLimiter(handshakesPerSecond, handshakesPerSecond)
	for id := linkID(1); serving.Err() == nil; id++ {
		raw, err := listener.Accept()
		switch {
		case err != nil:
			stop(err)
		case !handshakes.Allow():
			_ = raw.Close()
		default:
			s.enter("", raw, maxHandshakes)
			links.Go(func() {
				defer func() { _ = raw.Close() }()
				defer context.AfterFunc(serving, func() { _ = raw.Close() })()
				s.attend(id, raw, stop)
			})
		}
	}
	links.Wait()
	if stop(nil); ctx.Err() != nil {
		return nil
	}
	return context.Cause(serving)
}

func (s *Server) enter(id peer.ID, raw net.Conn, limit int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.links[id] = append(s.links[id], raw); len(s.links[id]) > limit {
		_ = s.links[id][0].Close()
		s.links[id] = s.links[id][1:]
	}
}

func (s *Server) leave(id peer.ID, raw net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.links[id] = slices.DeleteFunc(s.links[id], func(c net.Conn) bool { return c == raw })
}

func (s *Server) attend(link linkID, raw net.Conn, fail func(error)) {
	conn, id, err := secure(raw, tls.Server, s.identity, "")
	s.leave("", raw)
	if err == nil && s.allowed[id] == nil {
		err = fmt.Errorf("peer %s is not among those allowed", id)
	}
	if err != nil {
		s.strangers.Do(func() { s.log.Warn("refused a connection", "from", raw.RemoteAddr().String(), "reason", err.Error()) })
		return
	}
	s.enter(id, raw, linksPerPeer)
	defer s.leave(id, raw)
	s.log.Info("a peer connected", "peer", id.String())
	err = s.answer(link, conn, s.allowed[id], fail)
	s.log.Info("a peer left", "peer", id.String(), "reason", err.Error())
}

// answer returns why the connection is over.
func (s *Server) answer(link linkID, conn net.Conn, budget *rate.Limiter, fail func(error)) error {
	for out := s.greeting.encode(); ; {
		if err := errors.Join(conn.SetDeadline(time.Now().Add(idleLimit)), writeFrame(conn, out)); err != nil {
			return err
		}
		in, err := readFrame(conn, maxRequest)
		if err != nil {
			return err
		}
		if !budget.Allow() {
			return fmt.Errorf("it sent over %d requests a second", requestsPerSecond)
		}
		request, err := decodeRequest(in)
		if err != nil {
			return err
		}
		reply, err := s.keeper.sign(link, request)
		if err != nil {
			fail(err)
			return err
		}
		out = encodeReply(reply)
	}
}
