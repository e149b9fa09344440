package testnet

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

// A sharedChain is the chain that the hosts of a testnet keep, in memory.
type sharedChain struct {
	genesis *genesis.Genesis
	record  *recorder
	liars   *equivocators
	// goal is the height at which the current run ends.
	goal atomic.Uint64

	stop    context.CancelFunc // nil until the first run
	running sync.WaitGroup
}

// openChain makes the genesis, and each host's driver.
func (n *Network) openChain(ctx context.Context) error {
	validators := make([]genesis.Validator, len(n.hosts))
	for i, h := range n.hosts {
		validators[i] = genesis.Validator{Key: h.voter.Key(), Stake: 1}
	}
	timing := n.setup.Timing
	timing.Window = timing.Step / 2
	g, err := genesis.New(genesis.Options{
		Name: "testnet", Lottery: n.cfg.Lottery, Validators: validators, Timing: timing,
		Corrupt: n.cfg.Corrupt, Security: n.cfg.Security, SizedFor: keys.Stake(len(n.hosts)),
	})
	if err != nil {
		return err
	}
	n.setup = *g.Setup(1)
	l := &sharedChain{genesis: g, record: n.newRecorder()}
	n.sharedChain = l
	l.liars = newEquivocators(n, l.record)
	for _, h := range n.hosts {
		cfg := chain.Config{
			Genesis: g, App: n.cfg.Application(h.index), Logger: n.cfg.Logger.With("node", h.index),
			InstanceHooks: []engine.InstanceHooks{l.record.hooks(h), l.liars.hooks(h)},
			Committed:     func(b *chain.Block) { l.reached(h, b.Height) },
		}
		if h.honest() {
			cfg.Voter = h.voter
		}
		if h.chain, err = chain.New(ctx, cfg); err != nil {
			return fmt.Errorf("starting the chain of host %d: %w", h.index, err)
		}
	}
	return nil
}

// reached ends the host's part in the run if the height is its goal.
func (l *sharedChain) reached(h *host, height consensus.Instance) {
	if uint64(height) != l.goal.Load() {
		return
	}
	if proof, err := h.chain.ProofSince(height, height); err != nil {
		l.record.ended(h, consensus.Value{}, 0, err)
	} else {
		l.record.ended(h, proof.Commit.Claim.Value, proof.Commit.Claim.Iteration, nil)
	}
}

// Genesis is that of a chain, against which its proofs verify. In the other protocols it is nil.
func (n *Network) Genesis() *genesis.Genesis {
	if n.sharedChain == nil {
		return nil
	}
	return n.sharedChain.genesis
}

// Chain is a host's chain, for transactions, queries, blocks and proofs. It is nil if
// there is no such host, and in the other protocols.
func (n *Network) Chain(node keys.Index) *chain.Driver {
	if int64(node) >= int64(len(n.hosts)) {
		return nil
	}
	return n.hosts[node].chain
}

// MakeBlocks waits until every honest host has that many more blocks. Its first call
// starts the chain, which then goes on until Close. Its errors are those of [Network.Agree].
func (n *Network) MakeBlocks(ctx context.Context, count int) (*Result, error) {
	l := n.sharedChain
	if l == nil {
		return nil, fmt.Errorf("%s agrees on bits, not on blocks: call Agree", n.cfg.Protocol)
	} else if err := checkBlocks(count); err != nil {
		return nil, err
	}
	first := n.highest()
	goal := first + consensus.Instance(count)
	l.goal.Store(0)
	l.record.begin(first+1, goal)
	l.goal.Store(uint64(goal))
	for _, h := range n.hosts {
		l.reached(h, min(h.chain.Status().Height, goal)) // a running chain may have got there meanwhile
	}
	if l.stop == nil {
		n.runChain()
	}
	err := n.wait(ctx, l.record, n.limit(true), func() (int, int) { return n.madeSince(first, count), count })
	result := l.record.result()
	result.Step, result.Blocks = n.setup.Timing.Step, n.madeSince(first, count)
	return result, cmp.Or(ctx.Err(), result.verdict(err))
}

func (n *Network) runChain() {
	l := n.sharedChain
	var ctx context.Context
	ctx, l.stop = context.WithCancel(context.Background())
	for _, h := range n.hosts {
		l.running.Go(func() {
			err := h.chain.Run(ctx, l.liars.network(h))
			l.record.ended(h, consensus.Value{}, 0, fmt.Errorf("host %d: %w", h.index, err))
		})
	}
}

func (n *Network) highest() (height consensus.Instance) {
	for _, h := range n.hosts {
		height = max(height, h.chain.Status().Height)
	}
	return height
}

// madeSince counts, up to count, the blocks after first that every honest host has.
func (n *Network) madeSince(first consensus.Instance, count int) int {
	for _, h := range n.hosts[:n.cfg.Nodes-n.cfg.Faulty] {
		count = min(count, int(max(h.chain.Status().Height, first)-first))
	}
	return count
}
