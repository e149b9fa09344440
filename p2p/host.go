package p2p

import (
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	relayv2 "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/rate"
	"github.com/multiformats/go-multiaddr"
)

const (
	// spareConnections is the room past MaxPeers for joiners, who ask for other peers
	// and are then let go.
	spareConnections = 256
	// libp2p allows an address 8 connections, and a new one every five seconds. A
	// whole office or rack behind one NAT needs more.
	connectionsPerAddress    = 64
	connectionRatePerAddress = 16
)

// newHost makes a host that does not listen yet, so that no peer meets it before
// its protocols are in place.
func newHost(cfg *Config, gate connmgr.ConnectionGater, counters *counters) (host.Host, error) {
	resources, err := newResourceManager(cfg.MaxPeers)
	if err != nil {
		return nil, err
	}
	var tcpOptions []any
	if !cfg.HolePunching {
		// With a reused port, two peers that dial each other at once can both fail.
		tcpOptions = append(tcpOptions, tcp.DisableReuseport())
	}
	options := []libp2p.Option{
		libp2p.Identity(identityKey(cfg.Identity)),
		libp2p.NoListenAddrs,
		libp2p.UserAgent("tombola"),
		libp2p.Transport(tcp.NewTCPTransport, tcpOptions...),
		libp2p.Security(noise.ID, noise.New),
		libp2p.Muxer(yamux.ID, yamux.DefaultTransport),
		libp2p.ResourceManager(resources),
		libp2p.ConnectionManager(connmgr.NullConnMgr{}),
		libp2p.ConnectionGater(gate),
		libp2p.BandwidthReporter(byteCounter{counters: counters}),
		libp2p.DisableMetrics(),
		// It only dials, and only peers that announce a relayed address.
		libp2p.EnableRelay(),
	}
	if slices.ContainsFunc(slices.Concat(cfg.Listen, cfg.Bootstrap, cfg.Static, cfg.Relays), usesQUIC) {
		options = append(options, libp2p.Transport(quic.NewTransport))
	}
	h, err := libp2p.New(append(options, reachability(cfg)...)...)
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
		options = append(options, libp2p.EnableAutoRelayWithStaticRelays(peersAt(cfg.Relays)), libp2p.ForceReachabilityPrivate())
	}
	return options
}

func usesQUIC(addr multiaddr.Multiaddr) bool {
	_, err := addr.ValueForProtocol(multiaddr.P_QUIC_V1)
	return err == nil
}

// newResourceManager sets limits from the peer count. libp2p's own follow the
// machine's memory, and on a small one fall short of a full set of peers.
func newResourceManager(maxPeers int) (network.ResourceManager, error) {
	conns := rcmgr.LimitVal(2*maxPeers + spareConnections)
	all := rcmgr.ResourceLimits{
		Conns: conns, ConnsInbound: conns, ConnsOutbound: conns, FD: conns,
		Streams: 32 * conns, StreamsInbound: 32 * conns, StreamsOutbound: 32 * conns, Memory: 2 << 30,
	}
	one := rcmgr.ResourceLimits{Conns: 8, ConnsInbound: 8, ConnsOutbound: 8, FD: 8, Streams: 192, StreamsInbound: 64, StreamsOutbound: 128, Memory: 128 << 20}
	limits := rcmgr.PartialLimitConfig{System: all, Transient: all, PeerDefault: one}.Build(rcmgr.InfiniteLimits)

	arrivals := rate.Limit{RPS: connectionRatePerAddress, Burst: 2 * connectionsPerAddress}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: connectionsPerAddress}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: connectionsPerAddress}}),
		rcmgr.WithConnRateLimiters(&rate.Limiter{
			NetworkPrefixLimits: []rate.PrefixLimit{
				{Prefix: netip.MustParsePrefix("127.0.0.0/8")}, {Prefix: netip.MustParsePrefix("::1/128")},
			},
			SubnetRateLimiter: rate.SubnetLimiter{
				IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: arrivals}},
				IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: 56, Limit: arrivals}},
				GracePeriod:      time.Minute,
			},
		}))
}
