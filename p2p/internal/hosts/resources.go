package hosts

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/x/rate"

	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	// joiners is the room past MaxPeers for those who ask for other peers, and are then let go.
	joiners = 96
	// connectionsPerPeer covers two transports that dial in both directions at once.
	connectionsPerPeer = 4
	// libp2p allows an address 8 connections, and a new one every five seconds. A
	// whole office or rack behind one NAT needs more.
	connectionsPerAddress    = 64
	connectionRatePerAddress = 16
	// An IPv6 site has 256 networks of the size that counts as an address.
	addressesPerSite = 2

	strangerStreams            = 24
	wasteStream     peers.Cost = 2
)

// StrangerConnections is how many connections that strangers have made a node keeps.
func StrangerConnections(maxPeers int) int { return maxPeers + joiners }

// resources adds to libp2p's limits those that depend on who is a friend.
type resources struct {
	network.ResourceManager
	cfg *Config
}

// OpenStream charges for each that a peer opens unless it is named, whatever its protocol.
func (r resources) OpenStream(p peer.ID, dir network.Direction) (network.StreamManagementScope, error) {
	// A relay has a stream for each connection that it carries.
	relayed := r.cfg.RelayService || slices.ContainsFunc(r.cfg.Relays, func(relay peer.AddrInfo) bool { return relay.ID == p })
	if dir == network.DirInbound && r.cfg.Table.Standing(p).ByMerit() {
		r.cfg.Table.Charge(p, wasteStream)
	} else if dir == network.DirInbound && !r.cfg.Table.IsFriend(p) {
		open := 0
		_ = r.ViewPeer(p, func(s network.PeerScope) error {
			open = s.Stat().NumStreamsInbound
			return nil
		})
		if open >= strangerStreams && !relayed {
			r.cfg.Table.Charge(p, peers.WasteRefusal)
			return nil, fmt.Errorf("a stranger may open %d streams: %w", strangerStreams, network.ErrResourceLimitExceeded)
		}
		r.cfg.Table.Charge(p, wasteStream)
	}
	return r.ResourceManager.OpenStream(p, dir)
}

// newResources sets limits from the peer count. libp2p's own follow the machine's memory,
// and on a small one fall short of a full set of peers.
//
// Streams and memory are limited for each peer and not for all together, and the node's own
// dials apart from others', since whatever is shared can be used up by strangers. The limit
// on connections is a last resort: strangers' are closed well before it.
func newResources(cfg *Config) (network.ResourceManager, error) {
	friends := cfg.MaxPeers + len(cfg.Table.View().AllFriends())
	inbound := rcmgr.LimitVal(connectionsPerPeer*friends + 2*(StrangerConnections(cfg.MaxPeers)+maxHandshakes))
	outbound := rcmgr.LimitVal(connectionsPerPeer*friends + maxHandshakes)
	all := rcmgr.ResourceLimits{ConnsInbound: inbound, ConnsOutbound: outbound}
	one := rcmgr.ResourceLimits{
		ConnsInbound: connectionsPerPeer, ConnsOutbound: 2 * connectionsPerPeer,
		Streams: 192, StreamsInbound: 64, StreamsOutbound: 128, Memory: 128 << 20,
	}
	limits := rcmgr.PartialLimitConfig{System: all, Transient: all, PeerDefault: one}.Build(rcmgr.InfiniteLimits)

	arrivals := rate.Limit{RPS: connectionRatePerAddress, Burst: 2 * connectionsPerAddress}
	siteArrivals := rate.Limit{RPS: addressesPerSite * arrivals.RPS, Burst: addressesPerSite * arrivals.Burst}
	manager, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: connectionsPerAddress}},
			[]rcmgr.ConnLimitPerSubnet{
				{PrefixLength: 56, ConnCount: connectionsPerAddress},
				{PrefixLength: 48, ConnCount: addressesPerSite * connectionsPerAddress},
			}),
		rcmgr.WithConnRateLimiters(&rate.Limiter{
			NetworkPrefixLimits: []rate.PrefixLimit{
				{Prefix: netip.MustParsePrefix("127.0.0.0/8")}, {Prefix: netip.MustParsePrefix("::1/128")},
			},
			SubnetRateLimiter: rate.SubnetLimiter{
				IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: arrivals}},
				IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: 56, Limit: arrivals}, {PrefixLength: 48, Limit: siteArrivals}},
				GracePeriod:      time.Minute,
			},
		}))
	if err != nil {
		return nil, err
	}
	return resources{manager, cfg}, nil
}
