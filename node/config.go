package node

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node/signer"
	"github.com/tombola-bft/tombola/p2p"
)

// Config describes a node. Genesis and DataDir are required, and App is for a chain.
type Config struct {
	Genesis *genesis.Genesis
	// Key is the secret of the validator. With none, or with one that is not among
	// the validators, the node is an observer: it relays and learns.
	Key keys.Secret
	// Signer holds the validator's key in place of Key. It knows the node by Network.Identity.
	Signer *signer.Remote
	// SigningRecords is a folder outside DataDir, best beside the key, for a record of how far
	// Key has voted. With it, a DataDir that is lost or old cannot make the key vote twice.
	SigningRecords string
	// DataDir holds the journal and the decisions or blocks. It is made if need be.
	DataDir string

	// App is the state machine of a chain. The node never closes it.
	App     chain.Application
	Mempool chain.MempoolLimits
	// KeepBlocks is that of [chain.Config].
	KeepBlocks consensus.Instance
	Snapshots  Snapshots
	// HaltHeight is that of [chain.Config]. The node stays until its neighbours have that
	// block too, for a minute at most, and then stops with no error.
	HaltHeight consensus.Instance
	// SecretProposers is that of [chain.Config].
	SecretProposers bool

	// Network says where to listen and whom to dial, or gives the embedder's own
	// libp2p host. With neither Host nor Identity, the node has a new identity at each
	// start. The node sets NetworkID, Archive, Sighted, Transactions, MaxBlockSize and
	// Logger itself, and PeerBook if it is empty.
	Network p2p.Config

	// Logger gets each record with an attribute "logger" that names its subsystem:
	// node, consensus, chain or p2p. By default nothing is logged.
	Logger *slog.Logger
	// Metrics holds the node's metrics until it stops. Nodes that share a registry
	// need a label each, from [prometheus.WrapRegistererWith].
	Metrics prometheus.Registerer

	// UnsafeNoSync skips syncs to disk, for tests and benchmarks. After a power cut
	// such a node may vote twice.
	UnsafeNoSync bool

	// now is the wall clock of psync and chain, which a test may set wrong.
	now func() time.Time
}

// Snapshots says what a node does with copies of its application's state. They need a
// [chain.Snapshotter], and genesis version 2.
type Snapshots struct {
	// Interval is the number of heights between those that it makes; 0 makes none.
	Interval consensus.Instance
	// Restore has a node with no block start from a peer's, before Start returns.
	Restore bool
	// Trust is what that snapshot must verify by, besides the genesis.
	Trust light.Trust
}

// The subsystems of the log.
const (
	logNode      = "node"
	logConsensus = "consensus"
	logChain     = "chain"
	logP2P       = "p2p"
)

func (c *Config) complete() error {
	switch {
	case c.Genesis == nil || c.Genesis.Roster() == nil:
		return errors.New("a node needs a genesis from genesis.New, Load or Parse")
	case c.Signer != nil && (!c.Key.IsZero() || c.Network.Identity.IsZero()):
		return errors.New("a node with a signer needs Network.Identity, and no Key of its own")
	case c.DataDir == "":
		return errors.New("a node needs a data folder")
	case c.Genesis.Protocol() == eligibility.Chain && c.App == nil:
		return errors.New("a chain needs an application")
	case c.Genesis.Protocol() != eligibility.Chain && c.HaltHeight != 0:
		return fmt.Errorf("a halt height needs a chain, and this genesis is for %s", c.Genesis.Protocol())
	case c.Genesis.Protocol() != eligibility.Chain && c.App != nil:
		return fmt.Errorf("an application needs a chain, and this genesis is for %s", c.Genesis.Protocol())
	}
	if c.Network.Host == nil && c.Network.Identity.IsZero() {
		c.Network.Identity = keys.Generate()
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	if c.now == nil {
		c.now = time.Now
	}
	return nil
}
