package hosts

import (
	"context"
	"io"

	"github.com/libp2p/go-libp2p/config"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	upgrading "github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	libp2pquic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/quic-go/quic-go"
)

// addTransports adds TCP, and QUIC if it is wanted. It returns what puts Noise and yamux on a connection.
func (h *ownHost) addTransports(cfg *Config, to *swarm.Swarm, gate gate) (transport.Upgrader, error) {
	muxers := []upgrading.StreamMuxer{{ID: yamux.ID, Muxer: yamux.DefaultTransport}}
	security, err := noise.New(noise.ID, cfg.Key, muxers)
	if err != nil {
		return nil, err
	}
	h.monitor.wake = wakeMonitor
	plain, err := upgrading.New([]sec.SecureTransport{quietSecurity{security, &h.monitor}}, muxers, nil, to.ResourceManager(), gate)
	if err != nil {
		return nil, err
	}
	var options []tcp.Option
	if !cfg.HolePunching {
		// With a reused port, two peers that dial each other at once can both fail.
		options = append(options, tcp.DisableReuseport())
	}
	overTCP, err := tcp.NewTCPTransport(upgrader{plain, gate.pending}, to.ResourceManager(), nil, options...)
	if err != nil {
		return nil, err
	}
	if err := to.AddTransport(overTCP); err != nil || !cfg.QUIC {
		return plain, err
	}
	sockets, err := newQUICSockets(cfg.Key, to.ResourceManager())
	if err != nil {
		return nil, err
	}
	// They outlive the swarm, so that it can tell its peers that it closes.
	h.parts = append([]io.Closer{sockets}, h.parts...)
	overQUIC, err := libp2pquic.NewTransport(cfg.Key, sockets, nil, gate, to.ResourceManager())
	if err != nil {
		return nil, err
	}
	return plain, to.AddTransport(overQUIC)
}

// newQUICSockets holds a caller to the limits from its first packet, before any handshake.
func newQUICSockets(key crypto.PrivKey, limits network.ResourceManager) (*quicreuse.ConnManager, error) {
	resetKey, err := config.PrivKeyToStatelessResetKey(key)
	if err != nil {
		return nil, err
	}
	tokenKey, err := config.PrivKeyToTokenGeneratorKey(key)
	if err != nil {
		return nil, err
	}
	admit := func(ctx context.Context, caller *quic.ClientInfo) (context.Context, error) {
		from, err := quicreuse.ToQuicMultiaddr(caller.RemoteAddr, quic.Version1)
		if err != nil {
			return ctx, err
		}
		scope, err := limits.OpenConnection(network.DirInbound, false, from)
		if err != nil {
			return ctx, err
		}
		context.AfterFunc(ctx, scope.Done)
		return network.WithConnManagementScope(ctx, scope), nil
	}
	return quicreuse.NewConnManager(resetKey, tokenKey, quicreuse.ConnContext(admit), quicreuse.VerifySourceAddress(limits.VerifySourceAddress))
}
