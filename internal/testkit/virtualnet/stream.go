package virtualnet

import (
	"bytes"
	"errors"
	"io"
	"os"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// segmentSize is the most that one stream has waiting on the uplink, so streams take turns.
const segmentSize = 16 << 10

var errClosed = errors.New("the stream is closed")

// A stream is one end of a stream.
type stream struct {
	conn  *conn
	other *stream

	readable     sync.Cond
	received     [][]byte
	consumed     int // bytes read and not yet credited to the writer
	readErr      error
	readDeadline time.Time

	writable      sync.Cond
	credit        int
	queued        int       // bytes on the uplink
	leaves        time.Time // when the last of them has left
	writeErr      error
	writeDeadline time.Time
}

func newStreams(c *conn) (ours, theirs *stream) {
	var ends [2]stream
	for i, c := range [...]*conn{c, c.other} {
		s := &ends[i]
		s.conn, s.other, s.credit = c, &ends[1-i], c.machine.n.cfg.Window
		s.readable.L, s.writable.L = c.ready.L, c.ready.L
	}
	return &ends[0], &ends[1]
}

// waitOn waits for a signal, or until the time if that is not zero.
func waitOn(c *sync.Cond, until time.Time) {
	if !until.IsZero() {
		defer time.AfterFunc(time.Until(until), func() {
			c.L.Lock()
			defer c.L.Unlock()
			c.Broadcast()
		}).Stop()
	}
	c.Wait()
}

func passed(deadline time.Time) bool { return !deadline.IsZero() && !time.Now().Before(deadline) }

func (s *stream) Read(b []byte) (n int, err error) {
	s.readable.L.Lock()
	defer s.readable.L.Unlock()
	for len(s.received) == 0 {
		switch {
		case s.readErr != nil:
			return 0, s.readErr
		case len(b) == 0:
			return 0, nil
		case passed(s.readDeadline):
			return 0, os.ErrDeadlineExceeded
		}
		waitOn(&s.readable, s.readDeadline)
	}
	for n < len(b) && len(s.received) > 0 {
		copied := copy(b[n:], s.received[0])
		if n, s.received[0] = n+copied, s.received[0][copied:]; len(s.received[0]) == 0 {
			s.received[0], s.received = nil, s.received[1:]
		}
	}
	if s.consumed += n; s.consumed >= s.conn.machine.n.cfg.Window/2 && s.readErr == nil {
		credit := s.consumed
		s.consumed = 0
		s.conn.out.send(0, func() {
			s.other.credit += credit
			s.other.writable.Broadcast()
		})
	}
	return n, nil
}

func (s *stream) Write(b []byte) (n int, err error) {
	s.writable.L.Lock()
	defer s.writable.L.Unlock()
	for n < len(b) {
		if passed(s.leaves) {
			s.queued = 0
		}
		switch {
		case s.writeErr != nil:
			return n, s.writeErr
		case passed(s.writeDeadline):
			return n, os.ErrDeadlineExceeded
		case s.credit == 0:
			waitOn(&s.writable, s.writeDeadline)
		case s.queued == segmentSize && (s.writeDeadline.IsZero() || s.leaves.Before(s.writeDeadline)):
			waitOn(&s.writable, s.leaves)
		case s.queued == segmentSize:
			waitOn(&s.writable, s.writeDeadline)
		default:
			segment := bytes.Clone(b[n:][:min(len(b)-n, s.credit, segmentSize-s.queued)])
			n, s.credit, s.queued = n+len(segment), s.credit-len(segment), s.queued+len(segment)
			s.leaves = s.conn.out.send(len(segment), func() { s.other.receive(segment) })
		}
	}
	return n, nil
}

// receive drops what comes after CloseRead and gives no credit for it, as yamux does.
func (s *stream) receive(segment []byte) {
	if s.readErr == nil {
		s.received = append(s.received, segment)
		s.readable.Broadcast()
	}
}

func (s *stream) Close() error { return errors.Join(s.CloseRead(), s.CloseWrite()) }

func (s *stream) CloseRead() error {
	s.readable.L.Lock()
	defer s.readable.L.Unlock()
	s.received = nil
	s.endReading(errClosed)
	return nil
}

func (s *stream) CloseWrite() error {
	s.writable.L.Lock()
	defer s.writable.L.Unlock()
	if s.writeErr == nil {
		s.conn.out.send(0, func() { s.other.endReading(io.EOF) })
		s.endWriting(errClosed)
	}
	return nil
}

func (s *stream) Reset() error { return s.ResetWithError(network.StreamNoError) }

func (s *stream) ResetWithError(code network.StreamErrorCode) error {
	s.writable.L.Lock()
	defer s.writable.L.Unlock()
	if s.readErr == nil || s.writeErr == nil {
		s.conn.out.send(0, func() { s.other.abort(&network.StreamError{ErrorCode: code, Remote: true}) })
		s.abort(&network.StreamError{ErrorCode: code})
	}
	return nil
}

// abort ends both directions. What has come whole, up to its end, can still be read.
func (s *stream) abort(err error) {
	if s.readErr == nil {
		s.received = nil
	}
	s.endReading(err)
	s.endWriting(err)
}

func (s *stream) endReading(err error) { s.endHalf(&s.readErr, &s.readable, err) }
func (s *stream) endWriting(err error) { s.endHalf(&s.writeErr, &s.writable, err) }

func (s *stream) endHalf(cause *error, waiters *sync.Cond, err error) {
	if *cause == nil {
		*cause = err
		waiters.Broadcast()
	}
	if s.readErr != nil && s.writeErr != nil {
		delete(s.conn.streams, s)
	}
}

func (s *stream) SetDeadline(t time.Time) error {
	return errors.Join(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}

func (s *stream) SetReadDeadline(t time.Time) error {
	s.readable.L.Lock()
	defer s.readable.L.Unlock()
	s.readDeadline = t
	s.readable.Broadcast()
	return nil
}

func (s *stream) SetWriteDeadline(t time.Time) error {
	s.writable.L.Lock()
	defer s.writable.L.Unlock()
	s.writeDeadline = t
	s.writable.Broadcast()
	return nil
}
