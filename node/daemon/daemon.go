package daemon

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"

	rpcclient "github.com/cometbft/cometbft/rpc/client"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/cometrpc"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/node/internal/api"
	"github.com/tombola-bft/tombola/p2p"
)

// Run runs the peer of a home folder until ctx ends or it reaches its halt height, and then
// returns nil, or until it fails. app is nil unless the genesis is a chain's, and logger may be nil. The
// folder's log and abci settings are the caller's to apply, as with [NewLogger].
func Run(ctx context.Context, h *home.Home, app chain.Application, logger *slog.Logger) error {
	return RunWith(ctx, h, app, Options{Logger: logger})
}

// Options configure RunWith. Each is optional.
type Options struct {
	Logger *slog.Logger
	// Metrics takes the peer's metrics, in place of a new registry that has the Go runtime's too.
	Metrics *prometheus.Registry
	// CometRPC is called once the node has started, with a client of CometBFT's RPC in this process,
	// even if rpc.listen is empty. The client works until the peer stops, which it does
	// only after CometRPC has returned. An error stops the peer.
	CometRPC func(rpcclient.Client) error
	// NoIndex and Moniker are those of [cometrpc.Config].
	NoIndex bool
	Moniker string
}

// RunWith is [Run] with more options.
func RunWith(ctx context.Context, h *home.Home, app chain.Application, o Options) (err error) {
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	logger, wantsRPC := o.Logger, h.Config.RPC.Listen != "" || o.CometRPC != nil
	if wantsRPC {
		if err := cometrpc.CheckProtocol(h.Genesis.Protocol()); err != nil {
			return fmt.Errorf("rpc.listen: %w", err)
		}
	}
	for _, warning := range h.Warnings {
		logger.With("logger", "node").Warn(warning)
	}
	secure, err := tlsConfig(h, logger.With("logger", "api"))
	if err != nil {
		return err
	}
	registry := o.Metrics
	if registry == nil {
		registry = prometheus.NewRegistry()
		registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	}
	cfg := NodeConfig(h)
	cfg.App, cfg.Logger, cfg.Metrics = app, logger, registry

	// The node comes first, so that a second peer on the folder hears of the lock and not of a port.
	n, err := node.Start(ctx, cfg)
	if err != nil {
		if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
			return nil
		}
		return err
	}
	defer takeBackups(ctx, h, n, logger.With("logger", "node"))()
	ctx, stop := context.WithCancel(ctx)
	web := &servers{stop: stop}
	defer func() { err = errors.Join(err, n.Close(), web.close()) }()
	if h.Config.API.Listen != "" {
		listener, err := net.Listen("tcp", h.Config.API.Listen)
		if err != nil {
			return fmt.Errorf("serving the API: %w", err)
		}
		web.start(func() error {
			return Serve(ctx, listener, n, APIOptions{Token: h.Config.API.Token, Config: &h.Config, TLS: secure, Metrics: registry, Logger: logger})
		})
	}
	if wantsRPC {
		if err := web.startRPC(ctx, h, n, app, o); err != nil {
			return err
		}
	}
	_ = n.Run(ctx) // Close gives the same error
	return nil
}

// NodeConfig is the part of a node's configuration that a home folder gives.
func NodeConfig(h *home.Home) node.Config {
	p, m, s := h.Config.P2P, h.Config.Mempool, h.Config.Snapshots
	// Every file states both, so only a value that differs from the default is a choice.
	if defaults := home.DefaultConfig().P2P; p.MinPeers == defaults.MinPeers {
		if p.MinPeers = 0; p.MaxPeers == defaults.MaxPeers {
			p.MaxPeers = 0
		}
	}
	return node.Config{
		Genesis: h.Genesis, Key: h.Validator, DataDir: h.Dir.Data(), SecretProposers: h.Config.Consensus.SecretProposers,
		KeepBlocks: consensus.Instance(h.Config.Store.KeepBlocks),
		Snapshots:  node.Snapshots{Interval: consensus.Instance(s.Interval), Restore: s.Restore, Trust: light.Trust{Start: h.TrustedHeader, Period: s.TrustingPeriod}},
		Mempool:    chain.MempoolLimits{Txs: m.Txs, Bytes: m.Bytes, TTL: m.TTL},
		Signer:     h.Signer, SigningRecords: cmp.Or(h.SigningRecords, h.Dir.SigningRecords()),
		HaltHeight: h.Config.HaltHeight,
		Network: p2p.Config{
			Identity: h.Identity, Listen: p.Listen, Announce: p.Announce,
			Bootstrap: p.Bootstrap, Static: p.Static, Relays: p.Relays,
			Allow: p.Allow, Private: p.Private, NoDiscovery: p.NoDiscovery,
			MDNS: p.MDNS, PortMapping: p.PortMapping, HolePunching: p.HolePunching, RelayService: p.RelayService,
			MinPeers: p.MinPeers, MaxPeers: p.MaxPeers, Push: p.Push,
		},
	}
}

// APIOptions configure Serve. Each is optional.
type APIOptions struct {
	// Token is what each POST must carry. With none, POST works only on loopback.
	Token home.Token
	// Config gives the origins whose pages may call the API, and is what /config shows.
	Config *home.Config
	// TLS has the API serve HTTPS.
	TLS *tls.Config
	// Metrics is what /metrics shows: the registry that the node was given.
	Metrics prometheus.Gatherer
	// Logger gets the records of the subsystem api.
	Logger *slog.Logger
}

// Serve offers a node's HTTP API until ctx ends, and closes the listener.
func Serve(ctx context.Context, listener net.Listener, n *node.Node, o APIOptions) error {
	if o.Logger != nil {
		o.Logger = o.Logger.With("logger", "api")
	}
	options := api.Options{Token: string(o.Token), TLS: o.TLS, Metrics: o.Metrics, Logger: o.Logger}
	if o.Config != nil {
		options.Settings = o.Config.Values()
		for _, origin := range o.Config.CORSOrigins {
			options.Origins = append(options.Origins, string(origin))
		}
	}
	return api.Serve(ctx, listener, n, options)
}
