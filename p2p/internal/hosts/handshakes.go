package hosts

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/transport"
	manet "github.com/multiformats/go-multiaddr/net"
)

// maxHandshakes is how many TCP connections may have yet to say who they are.
const maxHandshakes = 256

// handshakes makes room for each new connection. Until its handshake ends a friend looks
// like anyone else, so to refuse it would let idle sockets keep friends out.
type handshakes struct {
	mu      sync.Mutex   // guards pending
	pending []manet.Conn // the oldest first
}

func (h *handshakes) begin(c manet.Conn) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.pending) == maxHandshakes {
		i := OldestOfBusiest(h.pending)
		_ = h.pending[i].Close()
		h.pending = slices.Delete(h.pending, i, i+1)
	}
	h.pending = append(h.pending, c)
}

func (h *handshakes) done(c network.ConnMultiaddrs) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.pending = slices.DeleteFunc(h.pending, func(other manet.Conn) bool {
		return other.RemoteMultiaddr().Equal(c.RemoteMultiaddr()) && other.LocalMultiaddr().Equal(c.LocalMultiaddr())
	})
}

func (h *handshakes) failed(c manet.Conn) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.pending = slices.DeleteFunc(h.pending, func(other manet.Conn) bool { return other == c })
}

// OldestOfBusiest takes connections, the oldest first. It returns the place of the first
// from the origin that has most of them.
func OldestOfBusiest[C network.ConnMultiaddrs](conns []C) (place int) {
	origins, counts := make([]netip.Prefix, len(conns)), map[netip.Prefix]int{}
	for i, c := range conns {
		origins[i] = Origin(c)
		counts[origins[i]]++
	}
	for i, origin := range origins {
		if counts[origin] > counts[origins[place]] {
			place = i
		}
	}
	return place
}

// Origin is the IPv4 address or the IPv6 /48 at the far end, or the zero prefix if there is none.
func Origin(c network.ConnMultiaddrs) (origin netip.Prefix) {
	if ip, err := manet.ToIP(c.RemoteMultiaddr()); err == nil {
		addr, _ := netip.AddrFromSlice(ip)
		origin, _ = addr.Unmap().Prefix(min(addr.Unmap().BitLen(), 48))
	}
	return origin
}

// An upgrader tells handshakes of each connection that its listeners accept.
type upgrader struct {
	transport.Upgrader
	pending *handshakes
}

func (u upgrader) GateMaListener(l manet.Listener) transport.GatedMaListener {
	return listener{u.Upgrader.GateMaListener(l), u.pending}
}

type listener struct {
	transport.GatedMaListener
	pending *handshakes
}

func (l listener) Accept() (manet.Conn, network.ConnManagementScope, error) {
	c, scope, err := l.GatedMaListener.Accept()
	if err != nil {
		return nil, nil, err
	}
	l.pending.begin(c)
	return c, handshakeScope{scope, func() { l.pending.failed(c) }}, nil
}

type handshakeScope struct {
	network.ConnManagementScope
	ended func()
}

func (s handshakeScope) Done() {
	s.ended()
	s.ConnManagementScope.Done()
}
