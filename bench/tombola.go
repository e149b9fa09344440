//go:build linux

package main

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"

	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/p2p"
)

func tombolaStarter(t trial) (starter, error) {
	options := genesis.Options{Timing: consensus.Timing{Step: t.Waits.Step, Window: t.Waits.Window}, Chain: genesis.Chain{MaxBlockSize: t.MaxBlock}}
	secrets, listen := make([]keys.Secret, t.Validators), make([]string, t.Validators)
	// A home names peers that have yet to start, so their ports are held until they do.
	held := make([]net.Listener, t.Validators)
	for i := range secrets {
		var err error
		if held[i], err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			return nil, err
		}
		secrets[i], listen[i] = keys.Generate(), held[i].Addr().String()
	}
	options.Validators = genesis.ValidatorsOf(nil, secrets...)
	g, err := genesis.New(options)
	if err != nil {
		return nil, err
	}
	var homes []*home.Home
	var first multiaddr.Multiaddr
	return func(s site) (v validator, err error) {
		cfg := node.Config{Genesis: g, Key: secrets[s.index], DataDir: s.dir, Network: p2p.Config{Identity: keys.Generate()}}
		for _, to := range s.dials {
			cfg.Network.Static = append(cfg.Network.Static, to.multiaddr())
		}
		if t.Waits.Layout == clusterHomes {
			if homes == nil {
				if homes, err = home.Cluster(s.dir, home.ClusterOptions{Nodes: t.Validators, Genesis: options}); err != nil {
					return v, err
				}
			}
			if cfg, err = homeConfig(homes, s, listen); err != nil {
				return v, err
			}
		}
		own, c := address{p2p.PeerID(cfg.Network.Identity).String(), listen[s.index]}, &cfg.Network
		c.Listen, c.Batch = []multiaddr.Multiaddr{tcpAddr(own.at)}, t.Waits.Batch
		if t.linked() {
			// Or peers could find a way around the links.
			door, err := s.links.route(anyone, s.index, own.at)
			if err != nil {
				return v, err
			}
			if c.Announce = []multiaddr.Multiaddr{tcpAddr(door)}; s.index == 0 {
				first = address{own.id, door}.multiaddr()
			} else if t.Waits.Layout == announced {
				c.Bootstrap = []multiaddr.Multiaddr{first}
			}
		} else {
			// Wanting one peer, a node looks for none beyond its static ones.
			c.MinPeers, cfg.Mempool.Txs = 1, mempoolTxs
		}
		cfg.App, cfg.Logger = tombolaApp{ledger: s.ledger}, s.log
		if err := held[s.index].Close(); err != nil {
			return v, err
		}
		ctx := context.Background()
		n, err := node.Start(ctx, cfg)
		if err != nil {
			return v, err
		}
		go func() { s.ledger.watch.fail(errors.Join(node.ErrStopped, n.Run(ctx))) }()
		return validator{own, func(tx []byte) error { return n.Send(ctx, tx) }}, nil
	}, nil
}

// homeConfig is that of a home folder, with the peers that it names reached through links.
func homeConfig(homes []*home.Home, s site, listen []string) (node.Config, error) {
	cfg := daemon.NodeConfig(homes[s.index])
	for _, addr := range [...][]multiaddr.Multiaddr{cfg.Network.Static, cfg.Network.Bootstrap} {
		for k := range addr {
			id, _ := addr[k].ValueForProtocol(multiaddr.P_P2P) // a home's addresses have one
			to := slices.IndexFunc(homes, func(h *home.Home) bool { return p2p.PeerID(h.Identity).String() == id })
			at, err := s.links.route(s.index, to, listen[to])
			if err != nil {
				return cfg, err
			}
			addr[k] = address{id, at}.multiaddr()
		}
	}
	return cfg, nil
}

func tcpAddr(hostPort string) multiaddr.Multiaddr {
	return multiaddr.StringCast("/ip4/" + strings.Replace(hostPort, ":", "/tcp/", 1))
}

func (a address) multiaddr() multiaddr.Multiaddr {
	return tcpAddr(a.at).Encapsulate(multiaddr.StringCast("/p2p/" + a.id))
}

type tombolaApp struct {
	chain.Base
	ledger *ledger
}

func (a tombolaApp) Apply(_ context.Context, b *chain.Block) (chain.Outcome, error) {
	return chain.Outcome{Hash: a.ledger.apply(b.Txs)}, nil
}

func (a tombolaApp) Commit(context.Context) error {
	a.ledger.commit()
	return nil
}

func (tombolaApp) Query(context.Context, chain.Query) (chain.Answer, error) {
	return chain.Answer{}, errors.ErrUnsupported
}
