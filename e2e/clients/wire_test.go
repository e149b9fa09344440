package clients

import (
	"context"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
)

// A socket is a listener in memory.
type socket struct {
	incoming chan net.Conn
	closed   chan struct{}
	once     sync.Once

	mu    sync.Mutex // guards conns
	conns []net.Conn
}

func newSocket() *socket { return &socket{incoming: make(chan net.Conn), closed: make(chan struct{})} }

func (s *socket) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 7601} }

func (s *socket) Accept() (net.Conn, error) {
	select {
	case conn := <-s.incoming:
		return conn, nil
	case <-s.closed:
		return nil, net.ErrClosed
	}
}

func (s *socket) Close() error {
	s.once.Do(func() { close(s.closed) })
	return nil
}

// cut ends the connections too, as the death of a process does.
func (s *socket) cut() {
	_ = s.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		_ = conn.Close()
	}
}

var errNobodyListens = &net.OpError{Op: "dial", Net: "tcp", Err: syscall.ECONNREFUSED}

func (s *socket) dial() (net.Conn, error) {
	near, far := net.Pipe()
	s.mu.Lock()
	s.conns = append(s.conns, far)
	s.mu.Unlock()
	select {
	case s.incoming <- far:
		return near, nil
	case <-s.closed:
		return nil, errNobodyListens
	}
}

// A wire leads to whichever socket is plugged in, and never to a real one.
type wire struct {
	*http.Transport
	socket atomic.Pointer[socket]
}

func newWire() *wire {
	w := new(wire)
	w.plug().cut()
	w.Transport = &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) { return w.socket.Load().dial() }}
	return w
}

func (w *wire) plug() *socket {
	s := newSocket()
	w.socket.Store(s)
	return s
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }
