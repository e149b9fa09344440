package chain

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// Config assembles a [Driver]. Genesis and App are required.
type Config struct {
	Genesis *genesis.Genesis
	App     Application
	// Voter is the node's key. With none, or one that is not a validator's, the node
	// follows the chain and does not vote.
	Voter *engine.Voter
	// Journal is required of a voter with a Path. If it also has the methods
	// ForgetBelow and Instances, as a node's has, decided heights are dropped from it.
	Journal engine.Journal
	// Path is the file of the block store. With none, blocks are kept in memory.
	Path string
	// NoSync skips syncing the block store, so that a power cut may damage it.
	NoSync bool
	// KeepBlocks is about how many of the latest blocks to keep, with their receipts; 0 keeps all.
	// None goes that the application or a snapshot still needs: see [Retainer].
	KeepBlocks consensus.Instance
	// SnapshotInterval is the number of heights between snapshots; 0 makes none. They go in a
	// folder "snapshots" beside Path, and need a [Snapshotter].
	SnapshotInterval consensus.Instance
	Mempool          MempoolLimits
	// HaltHeight, unless it is 0, is the last block to apply or vote on. Run then returns
	// [ErrHaltHeight]. New refuses a chain that is past it.
	HaltHeight consensus.Instance
	// SecretProposers keeps the node from showing, a few network delays ahead, that it will
	// propose. Blocks then wait for a window. Set it on all validators or on none: while
	// under a third of the stake has it, that part writes almost no blocks.
	SecretProposers bool

	// InstanceHooks tell what the engine of each height does. Hooks do so without naming it.
	InstanceHooks []engine.InstanceHooks
	Hooks         engine.Hooks
	// Unheard is that of [engine.Config].
	Unheard func(height *consensus.Setup, validator keys.Index) bool
	// Committed is told of each new block, in order, once it is stored and applied.
	// The chain waits for it to return.
	Committed func(*Block)
	// Accused is told of each offence once, from any goroutine. It must return quickly.
	Accused func(Evidence)

	// Now is the clock for the times of blocks. It is time.Now by default.
	Now    func() time.Time
	Logger *slog.Logger
}

// MempoolLimits bound the transactions that wait for a block.
type MempoolLimits struct {
	// Txs is 50,000 by default, and Bytes 64 MiB.
	Txs, Bytes int
	// TTL is how long one may wait. It is 10 minutes by default, and never over half of
	// the time that the genesis looks back for repeats.
	TTL time.Duration
}

// A Network carries a chain's tickets, blocks and transactions. Package p2p has one.
// If it is no [engine.Announcer], every height waits for a window.
type Network interface {
	engine.Network
	// SendTransactions passes them to other nodes' [Driver.Receive]. It must not block.
	SendTransactions(txs [][]byte)
}

// A Relayer is a [Network] that keeps the order of transactions, and can pass on strangers'
// without vouching for them. Without one, transactions stay in order only as far as the
// network delivers them so, and what a stranger sends again gets no further than one node.
type Relayer interface {
	// RelayTransactions passes them to other nodes' [Driver.ReceiveFrom]. It must not block.
	RelayTransactions(run engine.TxRun, trusted bool)
}

func (c *Config) complete() error {
	m := &c.Mempool
	switch {
	case c.Genesis == nil || c.App == nil:
		return errors.New("a chain needs a genesis and an application")
	case c.Genesis.Protocol() != eligibility.Chain:
		return fmt.Errorf("the genesis is for %s, which makes no blocks", c.Genesis.Protocol())
	case c.Journal == nil && c.Voter != nil && c.Path != "":
		return errors.New("a voter that can restart needs a journal, or it could vote twice")
	case m.Txs < 0 || m.Bytes < 0 || m.TTL < 0:
		return errors.New("the limits of the mempool cannot be negative")
	}
	m.Txs, m.Bytes, m.TTL = cmp.Or(m.Txs, 50_000), cmp.Or(m.Bytes, 64<<20), cmp.Or(m.TTL, 10*time.Minute)
	if c.Journal == nil {
		c.Journal = engine.NoJournal{}
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	return nil
}
