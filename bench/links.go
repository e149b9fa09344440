//go:build linux

package main

import (
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// A link reads this much at a time, as a burst of packets.
	burstSize = 16 << 10
	// An uplink holds what it can send in uplinkQueue, as a router would. More stays in the
	// sender's kernel.
	uplinkQueue = 50 * ms
)

// links carry the validators' connections through proxies on loopback, which delay each
// direction and cap what each validator sends.
type links struct {
	delay   time.Duration
	uplinks []uplink
	carried atomic.Uint64 // bytes
	open    atomic.Int64  // connections
}

// An uplink sends first what came first. With no speed it takes no time.
type uplink struct {
	bitsPerSecond float64

	mu        sync.Mutex // guards busyUntil
	busyUntil time.Time
}

// newLinks returns nil for a workload on bare loopback.
func newLinks(w workload) *links {
	if !w.linked() {
		return nil
	}
	l := &links{delay: w.Delay, uplinks: make([]uplink, w.Validators)}
	for i := range l.uplinks {
		l.uplinks[i].bitsPerSecond = float64(w.UplinkMbps) * 1e6
	}
	return l
}

// send returns when the bytes will have left.
func (u *uplink) send(size int) time.Time {
	now := time.Now()
	if u.bitsPerSecond == 0 {
		return now
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if now.After(u.busyUntil) {
		u.busyUntil = now
	}
	u.busyUntil = u.busyUntil.Add(time.Duration(float64(8*size) / u.bitsPerSecond * float64(time.Second)))
	return u.busyUntil
}

// anyone stands for a dialler that a proxy cannot tell, and whose uplink it cannot cap.
const anyone = -1

// route returns the HOST:PORT at which one validator reaches another's address.
func (l *links) route(from, to int, address string) (string, error) {
	if l == nil {
		return address, nil
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	out := new(uplink)
	if from != anyone {
		out = &l.uplinks[from]
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go l.join(near, address, out, &l.uplinks[to])
		}
	}()
	return listener.Addr().String(), nil
}

func (l *links) join(near net.Conn, address string, out, back *uplink) {
	far, err := net.Dial("tcp", address)
	if err != nil {
		_ = near.Close()
		return
	}
	l.open.Add(1)
	defer l.open.Add(-1)
	go l.carry(far, near, back)
	l.carry(near, far, out)
}

// carry passes on one direction, until either end closes.
func (l *links) carry(from, to net.Conn, via *uplink) {
	type burst struct {
		due  time.Time
		data []byte
	}
	inFlight := make(chan burst, 4096)
	defer close(inFlight)
	go func() {
		defer func() { _ = to.Close() }()
		for b := range inFlight {
			time.Sleep(time.Until(b.due))
			if n, err := to.Write(b.data); err == nil {
				l.carried.Add(uint64(n))
			} else {
				_ = from.Close()
			}
		}
	}()
	for buffer := make([]byte, burstSize); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		left := via.send(n)
		inFlight <- burst{left.Add(l.delay), append([]byte(nil), buffer[:n]...)}
		time.Sleep(time.Until(left) - uplinkQueue)
	}
}
