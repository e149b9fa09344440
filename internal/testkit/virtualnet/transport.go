package virtualnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	core "github.com/libp2p/go-libp2p/core/transport"
	"github.com/multiformats/go-multiaddr"
)

var (
	errRefused = errors.New("connection refused")
	errDropped = errors.New("the connection is lost")
)

// A transport serves one host.
type transport struct {
	machine *Machine
	id      peer.ID
	key     crypto.PubKey
	addr    multiaddr.Multiaddr
	crashed bool
}

func (*transport) Protocols() []int { return []int{multiaddr.P_TCP} }
func (*transport) Proxy() bool      { return false }

func (*transport) CanDial(addr multiaddr.Multiaddr) bool {
	return len(addr) == 2 && addr[0].Code() == multiaddr.P_IP4 && addr[1].Code() == multiaddr.P_TCP
}

// Dial takes three round trips, as TCP and Noise do.
func (t *transport) Dial(ctx context.Context, addr multiaddr.Multiaddr, id peer.ID) (core.CapableConn, error) {
	n := t.machine.n
	n.mu.Lock()
	defer n.mu.Unlock()
	to, port := n.machineAt(addr)
	if to == nil {
		return nil, fmt.Errorf("no machine has the address %s", addr)
	}
	link := n.link(t.machine, to)
	for range 3 {
		for !carries(link, t.machine, to) && ctx.Err() == nil {
			changed := n.changed
			n.mu.Unlock()
			select {
			case <-changed:
			case <-ctx.Done():
			}
			n.mu.Lock()
		}
		roundTrip := n.transit(link) + n.transit(link)
		n.mu.Unlock()
		select {
		case <-time.After(roundTrip):
		case <-ctx.Done():
		}
		n.mu.Lock()
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if link.State == Refusing || t.crashed || to.listeners[port] == nil {
			return nil, errRefused
		}
	}
	l := to.listeners[port]
	if l.transport.id != id {
		return nil, fmt.Errorf("the peer at %s is %s, not %s", addr, l.transport.id, id)
	}
	ours, theirs := connect(t, l.transport, link)
	l.waiting = append(l.waiting, theirs)
	l.ready.Signal()
	return ours, nil
}

// carries reports whether anything gets from one machine to the other, if only a refusal.
func carries(link *Link, a, b *Machine) bool {
	return link.State != BlackHole && !a.paused && !b.paused
}

// Listen takes the lowest free port, whatever the address.
func (t *transport) Listen(multiaddr.Multiaddr) (core.Listener, error) {
	m := t.machine
	m.n.mu.Lock()
	defer m.n.mu.Unlock()
	l := &listener{transport: t, port: firstPort, ready: sync.Cond{L: &m.n.mu}}
	for m.listeners[l.port] != nil {
		l.port++
	}
	m.listeners[l.port], t.addr = l, m.addr(l.port)
	return l, nil
}

type listener struct {
	transport *transport
	port      int
	ready     sync.Cond
	waiting   []*conn
	closed    bool
}

func (l *listener) Addr() net.Addr                 { return l.transport.machine.tcpAddr(l.port) }
func (l *listener) Multiaddr() multiaddr.Multiaddr { return l.transport.machine.addr(l.port) }

func (l *listener) Accept() (core.CapableConn, error) {
	l.ready.L.Lock()
	defer l.ready.L.Unlock()
	for len(l.waiting) == 0 && !l.closed {
		l.ready.Wait()
	}
	if l.closed {
		return nil, core.ErrListenerClosed
	}
	c := l.waiting[0]
	l.waiting = l.waiting[1:]
	return c, nil
}

func (l *listener) Close() error {
	l.ready.L.Lock()
	defer l.ready.L.Unlock()
	l.close()
	return nil
}

func (l *listener) close() {
	if l.closed {
		return
	}
	l.closed = true
	delete(l.transport.machine.listeners, l.port)
	for _, c := range l.waiting {
		c.hangUp(0)
	}
	l.ready.Broadcast()
}
