package e2e

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/tombola-bft/tombola/internal/must"
)

// A switchboard stands before each peer's port, so that a test can part a cluster with
// no firewall and no privilege. Peers pass addresses on to each other, so the address
// dialled does not tell who is calling: the switchboard asks the system.
type switchboard struct {
	c *cluster

	mu    sync.Mutex
	side  map[int]bool
	calls map[*call]bool
}

type call struct {
	from, to int
	hangUp   context.CancelFunc
}

// line returns the address for a peer to announce in place of its own.
func (s *switchboard) line(to int) multiaddr.Multiaddr {
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	s.c.t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for caller, err := listener.Accept(); err == nil; caller, err = listener.Accept() {
			go s.put(caller, to)
		}
	}()
	return must.Get(manet.FromNetAddr(listener.Addr()))
}

func (s *switchboard) put(caller net.Conn, to int) {
	defer func() { _ = caller.Close() }()
	from, known := s.identify(caller)
	if !known {
		return // it has gone already, or will dial again
	}
	ctx, hangUp := context.WithCancel(s.c.t.Context())
	defer hangUp()
	c := &call{from, to, hangUp}
	s.change(func() { s.calls[c] = true })
	defer s.change(func() { delete(s.calls, c) })
	callee, err := new(manet.Dialer).DialContext(ctx, s.c.peers[to].home.Config.P2P.Listen[0])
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
}

// identify finds the peer whose process holds the far end of a connection.
func (s *switchboard) identify(caller net.Conn) (int, bool) {
	ends := fmt.Sprintf(":%04X 0100007F:%04X 01 ", caller.RemoteAddr().(*net.TCPAddr).Port, caller.LocalAddr().(*net.TCPAddr).Port)
	_, row, _ := strings.Cut(string(must.Get(os.ReadFile("/proc/self/net/tcp"))), ends)
	row, _, _ = strings.Cut(row, "\n")
	const inode = 5 // counted from the column after the state
	columns := strings.Fields(row)
	for i := 0; i < len(s.c.peers) && len(columns) > inode; i++ {
		files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", s.c.peers[i].pid.Load()))
		for _, file := range files {
			if target, _ := os.Readlink(file); target == "socket:["+columns[inode]+"]" {
				return i, true
			}
		}
	}
	return 0, false
}

// part sets the peers apart from the rest. With none, it heals the network.
func (s *switchboard) part(peers ...int) {
	s.change(func() {
		s.side = map[int]bool{}
		for _, i := range peers {
			s.side[i] = true
		}
	})
}

// change applies f, and ends the calls that cross the partition.
func (s *switchboard) change(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
	for c := range s.calls {
		if s.side[c.from] != s.side[c.to] {
			c.hangUp()
		}
	}
}
