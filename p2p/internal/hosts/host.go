// Package hosts makes a node's own libp2p host, with limits that strangers cannot use up
// for its friends. It asks the table of peers who may connect, and knows no protocol.
package hosts

import (
	"slices"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/metrics"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	relayv2 "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// Config describes a host. The fields that p2p.Config has too mean the same.
type Config struct {
	Key      crypto.PrivKey
	Announce []multiaddr.Multiaddr
	Relays   []peer.AddrInfo
	// QUIC adds that transport to TCP.
	QUIC, PortMapping, HolePunching, RelayService bool
	MaxPeers                                      int

	Table *peers.Table
	Bytes metrics.Reporter
}

// New makes a host that does not listen yet, so that no peer meets it before
// its protocols are in place.
func New(cfg Config) (host.Host, error) {
	resources, err := newResources(&cfg)
	if err != nil {
		return nil, err
	}
	var tcpOptions []tcp.Option
	if !cfg.HolePunching {
		// With a reused port, two peers that dial each other at once can both fail.
		tcpOptions = append(tcpOptions, tcp.DisableReuseport())
	}
	pending := new(handshakes)
	options := []libp2p.Option{
		libp2p.Identity(cfg.Key),
		libp2p.NoListenAddrs,
		libp2p.UserAgent("tombola"),
		libp2p.Transport(func(u transport.Upgrader, r network.ResourceManager) (*tcp.TcpTransport, error) {
			return tcp.NewTCPTransport(upgrader{u, pending}, r, nil, tcpOptions...)
		}),
		libp2p.Security(noise.ID, noise.New),
		libp2p.Muxer(yamux.ID, yamux.DefaultTransport),
		libp2p.ResourceManager(resources),
		libp2p.ConnectionManager(connmgr.NullConnMgr{}),
		libp2p.ConnectionGater(gate{cfg.Table, pending}),
		libp2p.BandwidthReporter(cfg.Bytes),
		libp2p.DisableMetrics(),
		// It would echo whatever a stranger sends, at any rate.
		libp2p.Ping(false),
		// It only dials, and only peers that announce a relayed address.
		libp2p.EnableRelay(),
	}
	if cfg.QUIC {
		options = append(options, libp2p.Transport(quic.NewTransport))
	}
	h, err := libp2p.New(append(options, reachability(&cfg)...)...)
	if err != nil {
		_ = resources.Close()
	}
	return h, err
}

func reachability(cfg *Config) (options []libp2p.Option) {
	if announce := cfg.Announce; len(announce) > 0 {
		options = append(options, libp2p.AddrsFactory(func([]multiaddr.Multiaddr) []multiaddr.Multiaddr { return slices.Clone(announce) }))
	}
	if cfg.PortMapping {
		options = append(options, libp2p.NATPortMap())
	}
	if cfg.HolePunching {
		options = append(options, libp2p.EnableHolePunching())
	}
	if cfg.RelayService {
		// GossipSub does not run over a limited connection.
		options = append(options, libp2p.EnableRelayService(relayv2.WithInfiniteLimits()), libp2p.ForceReachabilityPublic())
	} else if len(cfg.Relays) > 0 {
		options = append(options, libp2p.EnableAutoRelayWithStaticRelays(cfg.Relays), libp2p.ForceReachabilityPrivate())
	}
	return options
}

// A gate keeps out the peers that are cut off, or that a closed network does not name.
type gate struct {
	table   *peers.Table
	pending *handshakes
}

func (g gate) InterceptPeerDial(p peer.ID) bool                  { return g.table.Admits(p) }
func (gate) InterceptAddrDial(peer.ID, multiaddr.Multiaddr) bool { return true }
func (gate) InterceptAccept(network.ConnMultiaddrs) bool         { return true }

func (g gate) InterceptSecured(_ network.Direction, p peer.ID, _ network.ConnMultiaddrs) bool {
	return g.table.AdmitsCaller(p)
}

func (g gate) InterceptUpgraded(c network.Conn) (bool, control.DisconnectReason) {
	g.pending.done(c)
	return true, 0
}
