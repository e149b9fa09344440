package cometbft

import (
	"net"
	"testing"
	"time"

	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/libs/log"
	cmtnode "github.com/cometbft/cometbft/node"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/proxy"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/cometrpc"
	"github.com/tombola-bft/tombola/p2p"
)

const (
	firstHeight  = 100
	maxBlockSize = 1 << 20
	maxTxSize    = 1000
	mempoolTxs   = 4
	// power is so far above that of any other validator that none of those, who are absent, has a turn.
	power = 1 << 40
)

var (
	validatorKey = ed25519.GenPrivKeyFromSecret([]byte("validator"))
	nodeKey      = ed25519.GenPrivKeyFromSecret([]byte("node"))
	// start fixes the draws. At one height in 150 nobody wins, and the block has another round than CometBFT's.
	start = time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)
)

func genesisDoc() *cmttypes.GenesisDoc {
	params := cmttypes.DefaultConsensusParams()
	params.Block.MaxBytes, params.Block.MaxGas, params.Evidence.MaxBytes, params.Version.App = maxBlockSize, 1_000_000, 1000, 7
	doc := &cmttypes.GenesisDoc{
		ChainID: "compared", GenesisTime: start, InitialHeight: firstHeight, ConsensusParams: params, AppState: []byte(`{"coins":[1,2]}`),
		Validators: []cmttypes.GenesisValidator{{PubKey: validatorKey.PubKey(), Power: power, Name: "alice"}},
	}
	must.Do(doc.ValidateAndComplete())
	return doc
}

// startComet returns the URL of its RPC.
func startComet(t *testing.T, app *bank) string {
	cfg := config.DefaultConfig().SetRoot(t.TempDir())
	config.EnsureRoot(cfg.RootDir)
	cfg.Moniker, cfg.DBBackend = "alice", "memdb"
	cfg.P2P.ListenAddress, cfg.P2P.PexReactor = "tcp://127.0.0.1:0", false
	cfg.Mempool.Size, cfg.Mempool.MaxTxBytes = mempoolTxs, maxTxSize
	cfg.RPC.TimeoutBroadcastTxCommit, cfg.RPC.MaxSubscriptionsPerClient = patience, 16
	c := cfg.Consensus
	c.CreateEmptyBlocks, c.TimeoutCommit, c.TimeoutPropose = false, 10*time.Millisecond, patience
	// It does not tell which port it was given, and another test may take a free one first.
	var err error
	for range 5 {
		free := must.Get(net.Listen("tcp", "127.0.0.1:0"))
		cfg.RPC.ListenAddress = "tcp://" + free.Addr().String()
		n := must.Get(cmtnode.NewNode(cfg, cmttypes.NewMockPVWithParams(validatorKey, false, false), &cmtp2p.NodeKey{PrivKey: nodeKey},
			proxy.NewLocalClientCreator(app), func() (*cmttypes.GenesisDoc, error) { return genesisDoc(), nil },
			config.DefaultDBProvider, cmtnode.DefaultMetricsProvider(cfg.Instrumentation), log.NewNopLogger()))
		must.Do(free.Close())
		if err = n.Start(); err == nil {
			t.Cleanup(func() { must.Do(n.Stop()) })
			return "http://" + free.Addr().String()
		}
	}
	t.Fatal(err)
	return ""
}

func startTombola(t *testing.T, bank *bank) string {
	doc, app := genesisDoc(), abci.Local(bank)
	g := must.Get(genesis.New(genesis.Options{
		Version: genesis.Version2, Name: doc.ChainID, Start: doc.GenesisTime, Timing: consensus.Timing{Step: 5 * time.Second, Window: 10 * time.Millisecond},
		Validators: []genesis.Validator{{Name: "alice", Key: validatorKey.PubKey().Bytes(), Stake: power}},
		Chain: genesis.Chain{
			InitialHeight: firstHeight, MaxBlockSize: maxBlockSize, MaxTxSize: maxTxSize, BlockInterval: 10 * time.Millisecond, EmptyBlockInterval: time.Hour,
			AppState: doc.AppState, ConsensusParams: must.Get(cmtjson.Marshal(doc.ConsensusParams)),
		},
	}))
	n := must.Get(node.Start(t.Context(), node.Config{
		Genesis: g, Key: keys.Import(keys.ValidatorRole, [32]byte(validatorKey)), App: app, DataDir: t.TempDir(), UnsafeNoSync: true,
		Mempool: chain.MempoolLimits{Txs: mempoolTxs},
		Network: p2p.Config{Identity: keys.Import(keys.NodeRole, [32]byte(nodeKey)), Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}},
	}))
	t.Cleanup(func() { must.Do(n.Close()) })
	rpc := must.Get(cometrpc.Open(n, cometrpc.Config{IndexDir: t.TempDir(), App: app}))
	listener, served := must.Get(net.Listen("tcp", "127.0.0.1:0")), make(chan error)
	go func() { served <- rpc.Serve(t.Context(), listener, cometrpc.Access{}) }()
	t.Cleanup(func() {
		must.Do(<-served)
		must.Do(rpc.Close())
	})
	return "http://" + listener.Addr().String()
}
