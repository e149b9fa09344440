package hosts

import (
	"context"
	"net"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
)

// An ordinary system call in an idle process wakes Go's monitor thread, which then polls every
// 20 µs until all is idle again. Go's sockets never block, so their calls can do without it.
// But it is also what preempts goroutines, so its sleep must have a bound once peers are talking.

// quietFor is the longest that work which a peer has caused may run with the monitor asleep.
const quietFor = 100 * time.Millisecond

// A monitor is the runtime's. It sleeps no longer than the timers that are set when it falls asleep.
type monitor struct {
	wake     func()
	alarmSet atomic.Bool
}

// beforeWork sets an alarm unless one is set, and wakes the monitor to see it.
func (m *monitor) beforeWork() {
	if !m.alarmSet.Load() && !m.alarmSet.Swap(true) {
		time.AfterFunc(quietFor, func() { m.alarmSet.Store(false) })
		m.wake()
	}
}

// quietSecurity has the sockets that it secures leave the monitor asleep, where the system allows it.
type quietSecurity struct {
	sec.SecureTransport
	monitor *monitor
}

func (s quietSecurity) SecureInbound(ctx context.Context, c net.Conn, p peer.ID) (sec.SecureConn, error) {
	return s.SecureTransport.SecureInbound(ctx, quieten(c, s.monitor), p)
}

func (s quietSecurity) SecureOutbound(ctx context.Context, c net.Conn, p peer.ID) (sec.SecureConn, error) {
	return s.SecureTransport.SecureOutbound(ctx, quieten(c, s.monitor), p)
}
