//go:build unix

package e2e

import (
	"context"
	"fmt"
	"io"
	"net"
	"sync"
	"testing"

	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// A switchboard carries each pair of peers' traffic through a port of its own, so that
// a test can part them with no firewall. Peers announce only a dead end, or they would
// find a way round it.
type switchboard struct {
	t testing.TB

	mu    sync.Mutex
	side  map[int]bool
	calls map[*call]bool
}

type call struct {
	from, to int
	hangUp   context.CancelFunc
}

func newSwitchboard(t testing.TB) *switchboard { return &switchboard{t: t, calls: map[*call]bool{}} }

func (s *switchboard) listen(accept func(net.Conn)) multiaddr.Multiaddr {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	s.t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer func() { _ = conn.Close() }()
				accept(conn)
			}()
		}
	}()
	return must(manet.FromNetAddr(listener.Addr()))
}

func (s *switchboard) deadEnd() multiaddr.Multiaddr { return s.listen(func(net.Conn) {}) }

// line is the address at which one peer dials another.
func (s *switchboard) line(from, to int, address multiaddr.Multiaddr, id fmt.Stringer) multiaddr.Multiaddr {
	return s.listen(func(caller net.Conn) {
		ctx, hangUp := context.WithCancel(s.t.Context())
		defer hangUp()
		c := &call{from, to, hangUp}
		s.mu.Lock()
		s.calls[c] = true
		s.mu.Unlock()
		defer func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.calls, c)
		}()
		s.enforce()
		callee, err := new(manet.Dialer).DialContext(ctx, address)
		if err != nil {
			return
		}
		defer func() { _ = callee.Close() }()
		for to, from := range map[io.Writer]io.Reader{caller: callee, callee: caller} {
			go func() {
				_, _ = io.Copy(to, from)
				hangUp()
			}()
		}
		<-ctx.Done()
	}).Encapsulate(multiaddr.StringCast("/p2p/" + id.String()))
}

// part sets the peers apart from the rest. With none, it heals the network.
func (s *switchboard) part(peers ...int) {
	s.mu.Lock()
	s.side = map[int]bool{}
	for _, i := range peers {
		s.side[i] = true
	}
	s.mu.Unlock()
	s.enforce()
}

func (s *switchboard) enforce() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.calls {
		if s.side[c.from] != s.side[c.to] {
			c.hangUp()
		}
	}
}
