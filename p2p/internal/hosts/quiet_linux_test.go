//go:build !race

package hosts

import (
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	manet "github.com/multiformats/go-multiaddr/net"
	"golang.org/x/net/nettest"

	"github.com/tombola-bft/tombola/internal/must"
)

// socketPair gives both ends as libp2p's transport would.
func socketPair() (dialled, accepted net.Conn) {
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = listener.Close() }()
	dialled = must.Get(manet.WrapNetConn(must.Get(net.Dial("tcp", listener.Addr().String()))))
	return dialled, must.Get(manet.WrapNetConn(must.Get(listener.Accept())))
}

func quietPair(a *allowance) (_, _ *quietConn, stop func()) {
	dialled, accepted := socketPair()
	return quieten(dialled, a).(*quietConn), quieten(accepted, a).(*quietConn), func() { _, _ = dialled.Close(), accepted.Close() }
}

func TestAQuietConnectionIsAConnection(t *testing.T) {
	nettest.TestConn(t, func() (_, _ net.Conn, stop func(), _ error) {
		one, other, stop := quietPair(&allowance{wake: wakeMonitor})
		return one, other, stop, nil
	})
}

func TestTrafficWakesTheMonitor(t *testing.T) {
	const size = 100 * quietBytes // more than the kernel holds, so the writer must wait
	var wakes atomic.Int64
	one, other, stop := quietPair(&allowance{wake: func() { wakes.Add(1) }})
	defer stop()
	go func() {
		if n, err := one.Write(make([]byte, size)); n != size || err != nil {
			t.Errorf("it wrote %d bytes: %v", n, err)
		}
		_ = one.Close()
	}()
	// One call may cross several marks, but no read of 32 kB does.
	if n, err := io.Copy(io.Discard, other); n != size || err != nil || wakes.Load() < size/quietBytes/2 || wakes.Load() > 2*size/quietBytes {
		t.Errorf("%d bytes came, with %d wakes: %v", n, wakes.Load(), err)
	}
}

func TestAResetIsNoEndOfFile(t *testing.T) {
	one, other, stop := quietPair(&allowance{wake: wakeMonitor})
	defer stop()
	must.Do(one.Conn.(interface{ SetLinger(int) error }).SetLinger(0))
	must.Do(one.Close())
	if _, err := other.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("reading gives %v", err)
	}
	if n, err := other.Write([]byte{1}); n != 0 || !errors.Is(err, syscall.EPIPE) {
		t.Errorf("writing gives %d, %v", n, err)
	}
}

// A recorder notes the connections that it is to secure.
type recorder struct {
	sec.SecureTransport
	got []net.Conn
}

func (r *recorder) SecureInbound(_ context.Context, c net.Conn, _ peer.ID) (sec.SecureConn, error) {
	r.got = append(r.got, c)
	return nil, io.EOF
}

func (r *recorder) SecureOutbound(ctx context.Context, c net.Conn, p peer.ID) (sec.SecureConn, error) {
	return r.SecureInbound(ctx, c, p)
}

func TestOnlySocketsAreQuietened(t *testing.T) {
	dialled, accepted := socketPair()
	defer func() { _, _ = dialled.Close(), accepted.Close() }()
	relayed, _ := net.Pipe()
	r := new(recorder)
	s := quietSecurity{r, new(allowance)}
	_, _ = s.SecureOutbound(t.Context(), dialled, "")
	_, _ = s.SecureInbound(t.Context(), accepted, "")
	_, _ = s.SecureInbound(t.Context(), relayed, "")
	for i, c := range r.got {
		if _, quiet := c.(*quietConn); quiet != (i < 2) {
			t.Errorf("connection %d is a %T", i, c)
		}
	}
}
