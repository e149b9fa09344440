package outsiders

import (
	"context"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/tombola-bft/tombola/internal/must"
)

// A line stands before a peer's port. Honest peers call through it, so a test can drop
// their links and leave the outsiders' alone.
type line struct {
	addr multiaddr.Multiaddr

	mu     sync.Mutex
	calls  context.Context
	hangUp context.CancelFunc
	// reopens is when calls next get through.
	reopens time.Time
}

func newLine(t testing.TB, to multiaddr.Multiaddr) *line {
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	l := &line{addr: must.Get(manet.FromNetAddr(listener.Addr()))}
	l.calls, l.hangUp = context.WithCancel(context.Background())
	t.Cleanup(func() {
		_ = listener.Close()
		l.drop(0)
	})
	go func() {
		for caller, err := listener.Accept(); err == nil; caller, err = listener.Accept() {
			go l.put(caller, must.Get(manet.ToNetAddr(to)))
		}
	}()
	return l
}

func (l *line) put(caller net.Conn, to net.Addr) {
	defer func() { _ = caller.Close() }()
	l.mu.Lock()
	call, end := context.WithCancel(l.calls)
	wait := time.Until(l.reopens)
	l.mu.Unlock()
	defer end()
	<-time.After(wait)
	callee, err := new(net.Dialer).DialContext(call, "tcp", to.String())
	if err != nil {
		return
	}
	defer func() { _ = callee.Close() }()
	for _, ends := range [...][2]net.Conn{{caller, callee}, {callee, caller}} {
		go func() {
			_, _ = io.Copy(ends[0], ends[1])
			end()
		}()
	}
	<-call.Done()
}

// drop ends the calls under way. New ones wait out the outage, so they cause no back-off.
func (l *line) drop(outage time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hangUp()
	l.reopens = time.Now().Add(outage)
	l.calls, l.hangUp = context.WithCancel(context.Background())
}
