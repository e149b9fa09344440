package cometrpc

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	rpcclient "github.com/cometbft/cometbft/rpc/client"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/cometrpc/internal/index"
)

// Config is what Open needs beside the node.
type Config struct {
	// IndexDir is a folder for the indexes alone. They are made again from the blocks if it is lost.
	IndexDir string
	// NoIndex turns off tx, tx_search and block_search. The folder then has only the blocks' hashes.
	NoIndex bool
	// App is the node's application. One from package abci answers abci_info itself.
	App chain.Application
	// Moniker names the node in status. The default is its name in the genesis, or else its peer id.
	Moniker string
	// Address, if it is not nil, is where status says that the RPC is served.
	Address net.Addr
	// Logger may be nil.
	Logger *slog.Logger
}

// informer is an application that has ABCI's Info, which may be called beside any other call.
type informer interface {
	Info(context.Context) (*abcitypes.ResponseInfo, error)
}

// A Service is CometBFT's RPC for one node. It is safe for concurrent use.
type Service struct {
	client *client

	cancel context.CancelFunc
	close  func() error
}

// infoTime is how long Open waits for the application's version.
const infoTime = 10 * time.Second

// Open starts to index the node's blocks, beside consensus.
func Open(n *node.Node, cfg Config) (*Service, error) {
	if err := CheckProtocol(n.Genesis().Protocol()); err != nil {
		return nil, err
	}
	if cfg.IndexDir == "" {
		return nil, errors.New("CometBFT's RPC needs a folder for its indexes")
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	x, err := index.Open(index.Config{Chain: n, Dir: cfg.IndexDir, Network: n.Genesis().ID(), HashesOnly: cfg.NoIndex, Logger: cfg.Logger})
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &Service{client: newClient(ctx, n, x, cfg), cancel: cancel}
	s.close = sync.OnceValue(func() error {
		s.cancel()
		s.client.feeds.wait()
		return x.Close()
	})
	return s, nil
}

// CheckProtocol refuses a network that has no blocks.
func CheckProtocol(p eligibility.Protocol) error {
	if p != eligibility.Chain {
		return fmt.Errorf("%w: CometBFT's RPC needs a chain, and this network runs %s", node.ErrProtocol, p)
	}
	return nil
}

// Client makes the RPC's calls in this process, with no limit on their rate. It needs no Start.
// What it returns is shared with other callers, and is read-only.
func (s *Service) Client() rpcclient.Client { return s.client }

// Close ends all subscriptions and each Serve, and closes the indexes.
func (s *Service) Close() error { return s.close() }
