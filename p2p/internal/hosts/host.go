// Package hosts makes a node's own libp2p host, with limits that strangers cannot use up
// for its friends. It asks the table of peers who may connect, and knows no protocol.
package hosts

import (
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/metrics"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/host/autonat"
	"github.com/libp2p/go-libp2p/p2p/host/autorelay"
	basichost "github.com/libp2p/go-libp2p/p2p/host/basic"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/observedaddrs"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	circuit "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	relayv2 "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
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

// An ownHost is libp2p's basic host, with the parts that it does not close by itself.
type ownHost struct {
	monitor monitor
	*basichost.BasicHost
	parts []io.Closer // each after those that it uses
	close func() error
}

// New makes a host that does not listen yet, so that no peer meets it before
// its protocols are in place.
//
// It joins libp2p's parts itself. libp2p.New does so by reflection, which takes milliseconds,
// keeps its graph for life, and starts services that no peer of this network answers.
func New(cfg Config) (host.Host, error) {
	h := new(ownHost)
	h.close = sync.OnceValue(h.closeParts)
	if err := h.assemble(&cfg); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

func (h *ownHost) Close() error { return h.close() }

func (h *ownHost) closeParts() (err error) {
	for _, part := range slices.Backward(h.parts) {
		err = errors.Join(err, part.Close())
	}
	return err
}

func (h *ownHost) assemble(cfg *Config) error {
	bus, gate := eventbus.NewBus(), gate{cfg.Table, new(handshakes)}
	net, err := h.newSwarm(cfg, bus, gate)
	if err != nil {
		return err
	}
	upgrader, err := h.addTransports(cfg, net, gate)
	if err != nil {
		return err
	}
	observed, err := observedaddrs.NewManager(bus, net)
	if err != nil {
		return err
	}
	options := hostOptions(cfg)
	options.EventBus, options.ObservedAddrsManager = bus, observed
	if h.BasicHost, err = basichost.NewHost(net, options); err != nil {
		return err
	}
	observed.Start(net)
	h.Start()
	h.parts = append(h.parts, h.BasicHost, observed)
	// It only dials, and only peers that announce a relayed address.
	if err := circuit.AddTransport(h.BasicHost, upgrader); err != nil {
		return err
	}
	return h.setReachability(cfg)
}

func (h *ownHost) newSwarm(cfg *Config, bus event.Bus, gate gate) (*swarm.Swarm, error) {
	id, err := peer.IDFromPrivateKey(cfg.Key)
	if err != nil {
		return nil, err
	}
	store, err := pstoremem.NewPeerstore()
	if err != nil {
		return nil, err
	}
	h.parts = append(h.parts, store)
	if err := errors.Join(store.AddPrivKey(id, cfg.Key), store.AddPubKey(id, cfg.Key.GetPublic())); err != nil {
		return nil, err
	}
	resources, err := newResources(cfg)
	if err != nil {
		return nil, err
	}
	h.parts = append(h.parts, resources)
	net, err := swarm.NewSwarm(id, store, bus,
		swarm.WithResourceManager(resources), swarm.WithConnectionGater(gate), swarm.WithMetrics(cfg.Bytes))
	if err != nil {
		return nil, err
	}
	h.parts = append(h.parts, net)
	return net, nil
}

// hostOptions leave out ping, which would echo whatever a stranger sends, at any rate.
func hostOptions(cfg *Config) *basichost.HostOpts {
	options := &basichost.HostOpts{
		UserAgent: "tombola",
		// Nothing passes such a record on, and the handshake has proven who gives the addresses.
		DisableSignedPeerRecord: true,
		EnableHolePunching:      cfg.HolePunching,
		EnableRelayService:      cfg.RelayService,
		// GossipSub does not run over a limited connection.
		RelayServiceOpts: []relayv2.Option{relayv2.WithInfiniteLimits()},
	}
	if announce := cfg.Announce; len(announce) > 0 {
		options.AddrsFactory = func([]multiaddr.Multiaddr) []multiaddr.Multiaddr { return slices.Clone(announce) }
	}
	if cfg.PortMapping {
		options.NATManager = basichost.NewNATManager
	}
	return options
}

// setReachability starts the relay service, or the use of relays. The configuration says
// which, since no peer offers to test whether the node can be dialled.
func (h *ownHost) setReachability(cfg *Config) error {
	reachability := network.ReachabilityPublic
	switch {
	case cfg.RelayService:
	case len(cfg.Relays) > 0:
		reachability = network.ReachabilityPrivate
		relays, err := autorelay.NewAutoRelay(h.BasicHost, autorelay.WithStaticRelays(cfg.Relays))
		if err != nil {
			return err
		}
		relays.Start()
		h.parts = append(h.parts, relays)
	default:
		return nil
	}
	fixed, err := autonat.New(h.BasicHost, autonat.WithReachability(reachability))
	if err == nil {
		h.parts = append(h.parts, fixed)
	}
	return err
}

// RemoveStreamHandler does not push the change to every peer, as libp2p's would. A node
// removes its handlers only to close.
func (h *ownHost) RemoveStreamHandler(id protocol.ID) { h.Mux().RemoveHandler(id) }
