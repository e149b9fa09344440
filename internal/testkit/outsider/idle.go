package outsider

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// Idle describes connections that take a place and do nothing with it.
type Idle struct {
	// Addr must be on loopback.
	Addr  netip.AddrPort
	Count int
	// HTTP makes every second connection send one request first, since a server keeps such
	// a connection for longer than a mute one.
	HTTP bool
	// Ramp is the time over which the connections first open.
	Ramp time.Duration
}

// HoldIdle keeps TCP connections open until ctx ends, and opens each again a second after
// it is closed. It returns how many it opened in all.
func HoldIdle(ctx context.Context, idle Idle) (opened int, err error) {
	if !idle.Addr.Addr().IsLoopback() {
		return 0, fmt.Errorf("%s is not on loopback", idle.Addr)
	}
	var total atomic.Int64
	var wg sync.WaitGroup
	for i := range idle.Count {
		wg.Go(func() {
			for pause := idle.Ramp * time.Duration(i) / time.Duration(idle.Count); sleep(ctx, pause) == nil; pause = comebackPause {
				conn, err := new(net.Dialer).DialContext(ctx, "tcp", idle.Addr.String())
				if err != nil {
					continue
				}
				total.Add(1)
				stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
				if idle.HTTP && i%2 == 0 {
					_, _ = fmt.Fprintf(conn, "GET /health HTTP/1.1\r\nHost: %s\r\n\r\n", idle.Addr)
				}
				for buffer := make([]byte, 256); err == nil; { // io.Copy would take 8 kB for each
					_, err = io.ReadFull(conn, buffer)
				}
				stop()
				_ = conn.Close()
			}
		})
	}
	wg.Wait()
	return int(total.Load()), nil
}
