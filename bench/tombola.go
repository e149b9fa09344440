//go:build linux

package main

import (
	"context"
	"errors"
	"time"

	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/p2p"
)

func tombolaStarter(t trial) (starter, error) {
	secrets := make([]keys.Secret, t.Validators)
	for i := range secrets {
		secrets[i] = keys.Generate()
	}
	g, err := genesis.New(genesis.Options{
		Validators: genesis.ValidatorsOf(nil, secrets...),
		Timing:     consensus.Timing{Step: t.Waits.Step, Window: t.Waits.Window, Cap: time.Minute},
		Chain:      genesis.Chain{MaxBlockSize: t.MaxBlock},
	})
	if err != nil {
		return nil, err
	}
	return func(s site) (validator, error) {
		// Wanting one peer, a node looks for none beyond its static ones.
		network := p2p.Config{Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}, MinPeers: 1, Batch: t.Waits.Batch}
		for _, address := range s.dials {
			network.Static = append(network.Static, multiaddr.StringCast(address))
		}
		ctx := context.Background()
		n, err := node.Start(ctx, node.Config{
			Genesis: g, Key: secrets[s.index], DataDir: s.dir, App: tombolaApp{ledger: s.ledger},
			Mempool: chain.MempoolLimits{Txs: mempoolTxs}, Network: network, Logger: s.log,
		})
		if err != nil {
			return validator{}, err
		}
		go func() { s.ledger.watch.fail(errors.Join(node.ErrStopped, n.Run(ctx))) }()
		return validator{n.Addrs()[0].String(), func(tx []byte) error { return n.Send(ctx, tx) }}, nil
	}, nil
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
