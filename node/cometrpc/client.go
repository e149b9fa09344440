package cometrpc

import (
	"context"
	"fmt"
	"sync"

	"github.com/cometbft/cometbft/libs/service"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/cometrpc/internal/index"
)

// A client has the RPC's methods. Those of the server only admit a call, and pass it on.
// Errors that CometBFT has too are in its words, since tools match them.
type client struct {
	*service.BaseService
	// life ends when the service closes.
	life    context.Context
	cfg     Config
	node    *node.Node
	index   *index.Index
	history *history
	feeds   *feeds
	local   localSubscriptions
	resent  resent
	genesis func() (genesisFile, error)
}

func newClient(life context.Context, n *node.Node, x *index.Index, cfg Config) *client {
	c := &client{life: life, cfg: cfg, node: n, index: x, resent: newResent()}
	c.BaseService = service.NewBaseService(nil, "Tombola", c)
	c.history = newHistory(n, c.appVersion())
	c.feeds = newFeeds(life, c.history, x)
	c.genesis = sync.OnceValues(func() (genesisFile, error) { return genesisFileOf(n.Genesis()) })
	return c
}

// appVersion is asked once, so that status never waits for the application.
func (c *client) appVersion() uint64 {
	ctx, cancel := context.WithTimeout(c.life, infoTime)
	defer cancel()
	info, err := c.ABCIInfo(ctx)
	if err != nil {
		c.cfg.Logger.Warn("the application did not tell its version", "error", err)
		return 0
	}
	return info.Response.AppVersion
}

// unsupported has CometBFT's other methods, and why each is refused.
var unsupported = map[string]string{
	"check_tx":             "the application checks only what is to enter the mempool; use broadcast_tx_sync",
	"broadcast_evidence":   "peers find and report evidence themselves",
	"consensus_state":      "Tombola has no rounds of CometBFT's kind; see /status of the HTTP API",
	"dump_consensus_state": "Tombola has no rounds of CometBFT's kind; see /status of the HTTP API",
	"dial_seeds":           "set p2p.bootstrap",
	"dial_peers":           "set p2p.static",
	"unsafe_flush_mempool": "a restart empties the mempool",
}

func errUnsupported(method string) error {
	return fmt.Errorf("%s is not supported: %s", method, unsupported[method])
}

func (*client) CheckTx(context.Context, cmttypes.Tx) (*ctypes.ResultCheckTx, error) {
	return nil, errUnsupported("check_tx")
}

func (*client) BroadcastEvidence(context.Context, cmttypes.Evidence) (*ctypes.ResultBroadcastEvidence, error) {
	return nil, errUnsupported("broadcast_evidence")
}

func (*client) ConsensusState(context.Context) (*ctypes.ResultConsensusState, error) {
	return nil, errUnsupported("consensus_state")
}

func (*client) DumpConsensusState(context.Context) (*ctypes.ResultDumpConsensusState, error) {
	return nil, errUnsupported("dump_consensus_state")
}
