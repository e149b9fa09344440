package hosts

import (
	"context"
	"net"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
)

// An ordinary system call in an idle process wakes Go's monitor thread, which then polls every
// 20 µs until all is idle again. Go's sockets never block, so their calls can do without it.
// But it is also what preempts goroutines, so no peer may cause much work while it sleeps.

// quietBytes is how much a host may read and write, on all its connections, before it wakes the monitor.
const quietBytes = 128 << 10

// An allowance wakes the monitor after each quietBytes.
type allowance struct {
	used atomic.Int64
	wake func()
}

func (a *allowance) spend(bytes int) {
	if used := a.used.Add(int64(bytes)); used/quietBytes != (used-int64(bytes))/quietBytes {
		a.wake()
	}
}

// quietSecurity has the sockets that it secures leave the monitor asleep, where the system allows it.
type quietSecurity struct {
	sec.SecureTransport
	allowance *allowance
}

func (s quietSecurity) SecureInbound(ctx context.Context, c net.Conn, p peer.ID) (sec.SecureConn, error) {
	return s.SecureTransport.SecureInbound(ctx, quieten(c, s.allowance), p)
}

func (s quietSecurity) SecureOutbound(ctx context.Context, c net.Conn, p peer.ID) (sec.SecureConn, error) {
	return s.SecureTransport.SecureOutbound(ctx, quieten(c, s.allowance), p)
}
