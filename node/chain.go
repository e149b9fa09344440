package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
)

func (n *Node) openChain(ctx context.Context, path string) (err error) {
	n.chain, err = chain.New(ctx, chain.Config{
		Genesis: n.genesis, App: n.cfg.App, Voter: n.voter, Journal: n.journal, Path: path, NoSync: n.cfg.UnsafeNoSync,
		Mempool: n.cfg.Mempool, SecretProposers: n.cfg.SecretProposers,
		InstanceHooks: n.hooks(), Committed: n.committed, Now: n.cfg.now, Logger: n.logger(logChain),
	})
	if err == nil {
		n.onClose(n.chain.Close)
	}
	return err
}

func (n *Node) runChain() {
	if err := n.chain.Run(n.ctx, n.network); err != nil && (n.ctx.Err() == nil || !errors.Is(err, n.ctx.Err())) {
		_ = n.fail(err)
	}
}

func (n *Node) committed(b *chain.Block) {
	if last := n.feed.lastTime(); !last.IsZero() {
		n.metrics.duration.Observe(time.Since(last).Seconds())
	}
	n.decided(Event{Height: b.Height, Hash: b.Hash(), Txs: len(b.Txs)})
}

func (n *Node) checkChain() error {
	if n.chain == nil {
		return fmt.Errorf("%w: this network runs %s, which agrees on bits and has no blocks", ErrProtocol, n.protocol())
	}
	return n.stopped()
}

// Submit sends a transaction to the network, and waits until this node has stored
// and applied its block. If ctx ends first, it may still get into a block.
// [chain.Driver.Submit] lists the errors.
func (n *Node) Submit(ctx context.Context, tx []byte) (chain.Receipt, error) {
	if err := n.checkChain(); err != nil {
		return chain.Receipt{}, err
	}
	return n.chain.Submit(ctx, tx)
}

// Send is Submit without the wait. It returns once the transaction is in this node's
// mempool, which is not kept on disk.
func (n *Node) Send(ctx context.Context, tx []byte) error {
	if err := n.checkChain(); err != nil {
		return err
	}
	return errors.Join(n.chain.Add(ctx, tx)...)
}

// Receipt finds an applied transaction by its hash, or returns [chain.ErrNotFound].
func (n *Node) Receipt(tx consensus.Hash) (chain.Receipt, error) {
	if err := n.checkChain(); err != nil {
		return chain.Receipt{}, err
	}
	return n.chain.Receipt(tx)
}

// Query asks the application about its state.
func (n *Node) Query(ctx context.Context, q chain.Query) (chain.Answer, error) {
	if err := n.checkChain(); err != nil {
		return chain.Answer{}, err
	}
	return n.chain.Query(ctx, q)
}

// Block returns the block at a height, counted from 1, or [chain.ErrNotFound].
func (n *Node) Block(height consensus.Instance) (*chain.Block, error) {
	if err := n.checkChain(); err != nil {
		return nil, err
	}
	return n.chain.Block(height)
}

// Proof returns a block's finality proof for a verifier that has already accepted
// the height known. With 0 it verifies from the genesis alone.
func (n *Node) Proof(height, known consensus.Instance) (*chain.Proof, error) {
	if err := n.checkChain(); err != nil {
		return nil, err
	}
	return n.chain.ProofSince(height, known)
}

// Evidence lists the latest equivocations that the node knows of.
func (n *Node) Evidence() ([]chain.Evidence, error) {
	if err := n.checkChain(); err != nil {
		return nil, err
	}
	return n.chain.Evidence(), nil
}

// WaitFor returns once the node has applied the block at a height.
func (n *Node) WaitFor(ctx context.Context, height consensus.Instance) error {
	if err := n.checkChain(); err != nil {
		return err
	}
	return n.chain.WaitFor(ctx, height)
}
