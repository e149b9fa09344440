package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
)

func (n *Node) openChain(ctx context.Context, path string) (err error) {
	cfg := chain.Config{
		Genesis: n.genesis, App: n.cfg.App, Voter: n.voter, Journal: n.journal, Path: path, NoSync: n.cfg.UnsafeNoSync,
		Mempool: n.cfg.Mempool, KeepBlocks: n.cfg.KeepBlocks, SecretProposers: n.cfg.SecretProposers,
		HaltHeight:    n.cfg.HaltHeight,
		InstanceHooks: n.hooks(), Unheard: n.attendance.Unheard, Committed: n.committed, Now: n.cfg.now, Logger: n.logger(logChain),
		SnapshotInterval: n.cfg.Snapshots.Interval,
	}
	if n.cfg.Snapshots.Restore {
		if err := n.restore(ctx, cfg); err != nil {
			return err
		}
	}
	n.chain, err = chain.New(ctx, cfg)
	if err == nil {
		n.onClose(n.chain.Close)
		s := n.chain.Status()
		n.attendance.Follow(s.Validators, s.Committee)
	}
	return err
}

func (n *Node) runChain() {
	before := n.chain.Height()
	if err := n.chain.Run(n.ctx, n.network); errors.Is(err, chain.ErrHaltHeight) {
		n.stopAtHaltHeight(before)
	} else if err != nil && (n.ctx.Err() == nil || !errors.Is(err, n.ctx.Err())) {
		_ = n.fail(err)
	}
}

func (n *Node) committed(b *chain.Block) {
	n.vetBlock(b.Height)
	if last := n.feed.lastTime(); !last.IsZero() {
		n.metrics.duration.Observe(time.Since(last).Seconds())
	}
	n.attendance.Block(Sighting{Height: b.Height, Time: b.Time}, b.AuthorKey)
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

// SubmitAction is Submit for an action that may have a key, as one from [chain.Again] has.
func (n *Node) SubmitAction(ctx context.Context, a chain.Action) (chain.Receipt, error) {
	if err := n.checkChain(); err != nil {
		return chain.Receipt{}, err
	}
	return n.chain.SubmitAction(ctx, a)
}

// SendActions is Send for many, which blocks take in this order. It returns an error, or nil,
// for each. Once one finds no room, the rest are refused too.
func (n *Node) SendActions(ctx context.Context, actions ...chain.Action) []error {
	if err := n.checkChain(); err != nil {
		return slices.Repeat([]error{err}, len(actions))
	}
	return n.chain.AddActions(ctx, actions...)
}

// Offer is SendActions for one, and also tells what the application said in accepting it.
func (n *Node) Offer(ctx context.Context, a chain.Action) (chain.Admission, error) {
	if err := n.checkChain(); err != nil {
		return chain.Admission{}, err
	}
	return n.chain.Offer(ctx, a)
}

// Outcome returns what the application made of a block, as [chain.Driver.Outcome] does.
func (n *Node) Outcome(height consensus.Instance) (chain.Outcome, error) {
	if err := n.checkChain(); err != nil {
		return chain.Outcome{}, err
	}
	return n.chain.Outcome(height)
}

// Receipt finds an applied transaction by its hash. Otherwise the error is a
// [chain.NoReceiptError], which wraps [chain.ErrNotFound] and says where it stands.
func (n *Node) Receipt(tx consensus.Hash) (chain.Receipt, error) {
	if err := n.checkChain(); err != nil {
		return chain.Receipt{}, err
	}
	return n.chain.Receipt(tx)
}

// AwaitReceipt is Receipt, but waits for one until ctx ends or the transaction is dropped.
func (n *Node) AwaitReceipt(ctx context.Context, tx consensus.Hash) (chain.Receipt, error) {
	if err := n.checkChain(); err != nil {
		return chain.Receipt{}, err
	}
	return n.chain.AwaitReceipt(ctx, tx)
}

// Receipts returns those of a block's transactions, with their events.
func (n *Node) Receipts(height consensus.Instance) ([]chain.Receipt, error) {
	if err := n.checkChain(); err != nil {
		return nil, err
	}
	return n.chain.Receipts(height)
}

// Mempool returns up to limit of the transactions that wait, the oldest first.
func (n *Node) Mempool(limit int) ([]chain.Waiting, error) {
	if err := n.checkChain(); err != nil {
		return nil, err
	}
	return n.chain.Mempool(limit), nil
}

// Height is that of the last block, or the highest instance decided.
func (n *Node) Height() consensus.Instance { return n.undecided() - 1 }

// OldestBlock is the lowest height of a chain that the node has not pruned, or 0 outside one.
func (n *Node) OldestBlock() consensus.Instance {
	if n.chain == nil {
		return 0
	}
	return n.chain.Oldest()
}

// Overview returns a block's header and size, for far less than Block.
func (n *Node) Overview(height consensus.Instance) (chain.Overview, error) {
	if err := n.checkChain(); err != nil {
		return chain.Overview{}, err
	}
	return n.chain.Overview(height)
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
