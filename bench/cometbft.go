//go:build linux

package main

import (
	"context"
	"net"
	"os"
	"strings"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/node"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/types"
)

func cometStarter(t trial) (starter, error) {
	genesis := types.GenesisDoc{ChainID: "bench", GenesisTime: time.Now(), ConsensusParams: types.DefaultConsensusParams()}
	genesis.ConsensusParams.Block.MaxBytes = int64(t.MaxBlock)
	genesis.ConsensusParams.Evidence.MaxBytes = int64(t.MaxBlock / 4)
	secrets := make([]ed25519.PrivKey, t.Validators)
	for i := range secrets {
		secrets[i] = ed25519.GenPrivKey()
		genesis.Validators = append(genesis.Validators, types.GenesisValidator{PubKey: secrets[i].PubKey(), Power: 1})
	}
	if err := genesis.ValidateAndComplete(); err != nil {
		return nil, err
	}
	return func(s site) (validator, error) {
		listen, err := freeAddress()
		if err != nil {
			return validator{}, err
		}
		config.EnsureRoot(s.dir)
		cfg := cometConfig(t, s, listen)
		logger := log.NewNopLogger()
		if s.log != nil {
			logger = log.NewFilter(log.NewTMLogger(log.NewSyncWriter(os.Stderr)), log.AllowError()).With("node", s.index)
		}
		identity := &p2p.NodeKey{PrivKey: ed25519.GenPrivKey()}
		n, err := node.NewNode(cfg,
			privval.NewFilePV(secrets[s.index], cfg.PrivValidatorKeyFile(), cfg.PrivValidatorStateFile()), identity,
			// This client lets transactions be checked while a block is applied.
			proxy.NewConnSyncLocalClientCreator(cometApp{ledger: s.ledger}),
			func() (*types.GenesisDoc, error) { own := genesis; return &own, nil },
			config.DefaultDBProvider, node.DefaultMetricsProvider(cfg.Instrumentation), logger)
		if err != nil {
			return validator{}, err
		}
		submit := func(tx []byte) error { return n.Mempool().CheckTx(tx, nil, mempool.TxInfo{}) }
		return validator{address{string(identity.ID()), listen}, submit}, n.Start()
	}, nil
}

// cometConfig lifts each default that would hold CometBFT back here, and turns off
// what it does not need.
func cometConfig(t trial, s site, address string) *config.Config {
	cfg := config.DefaultConfig().SetRoot(s.dir)
	cfg.RPC.ListenAddress = ""
	cfg.TxIndex.Indexer = "null"
	cfg.Storage.DiscardABCIResponses = true

	var dials []string
	for _, to := range s.dials {
		dials = append(dials, to.id+"@"+to.at)
	}
	p := cfg.P2P
	p.ListenAddress, p.PersistentPeers = "tcp://"+address, strings.Join(dials, ",")
	p.PexReactor, p.AddrBookStrict, p.AllowDuplicateIP = false, false, true
	p.FlushThrottleTimeout, p.SendRate, p.RecvRate, p.MaxPacketMsgPayloadSize = t.Waits.Flush, 1<<30, 1<<30, 64<<10

	c := cfg.Consensus
	c.TimeoutCommit, c.SkipTimeoutCommit, c.PeerGossipSleepDuration = t.Waits.Interval, t.Waits.Interval == 0, t.Waits.Gossip
	// No validator fails, so a time-out could only waste a round.
	c.TimeoutPropose = 30 * time.Second

	cfg.Mempool.Recheck, cfg.Mempool.Size, cfg.Mempool.CacheSize = false, mempoolTxs, 4*mempoolTxs
	return cfg
}

// freeAddress is needed because CometBFT does not tell which port it was given.
func freeAddress() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}

type cometApp struct {
	abci.BaseApplication
	ledger *ledger
}

func (a cometApp) FinalizeBlock(_ context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	results, success := make([]*abci.ExecTxResult, len(req.Txs)), new(abci.ExecTxResult)
	for i := range results {
		results[i] = success
	}
	return &abci.ResponseFinalizeBlock{TxResults: results, AppHash: a.ledger.apply(req.Txs)}, nil
}

func (a cometApp) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	a.ledger.commit()
	return &abci.ResponseCommit{}, nil
}
