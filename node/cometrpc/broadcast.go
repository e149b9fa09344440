package cometrpc

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cometbft/cometbft/mempool"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

const (
	// maxFailures is how many failures of the same bytes one broadcast follows.
	maxFailures = 16
	commitTime  = time.Minute
)

var errNotCommitted = errors.New("timed out waiting for tx to be included in a block")

// offer returns what the application said of a transaction, be it a refusal, and the action that
// carries it. Bytes that have failed in a block go as a new action. Its key names that block, so
// that every node makes the same action of a client's retries, and the chain applies it once.
func (c *client) offer(ctx context.Context, tx cmttypes.Tx) (chain.Result, chain.Action, error) {
	a := chain.Action{Tx: tx, Key: c.resent.keyOf(tx)}
	for range maxFailures {
		admission, err := c.node.Offer(ctx, a)
		if refused, ok := errors.AsType[*chain.RefusedError](err); ok {
			return refused.Result, a, nil
		}
		duplicate, ok := errors.AsType[*chain.DuplicateError](err)
		if ok && duplicate.Receipt.Code != 0 && c.node.Genesis().Version >= genesis.Version2 {
			a.Key = fmt.Sprintf("failed at %d", duplicate.Receipt.Height)
			continue
		}
		if err == nil && admission.Known {
			err = mempool.ErrTxInCache
		} else if err == nil && a.Key != "" {
			c.resent.note(a, c.node.Genesis().Chain.RepeatTime)
		}
		return admission.Result, a, c.inCometsWords(err, tx)
	}
	return chain.Result{}, a, fmt.Errorf("%w: it has failed in %d recent blocks", mempool.ErrTxInCache, maxFailures)
}

// inCometsWords gives the texts from which the SDK makes its codes.
func (c *client) inCometsWords(err error, tx cmttypes.Tx) error {
	switch {
	case errors.As(err, new(*chain.DuplicateError)), errors.Is(err, chain.ErrPruned):
		return mempool.ErrTxInCache
	case errors.Is(err, chain.ErrTooLarge):
		return mempool.ErrTxTooLarge{Max: c.node.Genesis().Chain.MaxTxSize, Actual: len(tx)}
	}
	return err // that of a full mempool has the words already
}

func (c *client) BroadcastTxAsync(ctx context.Context, tx cmttypes.Tx) (*ctypes.ResultBroadcastTx, error) {
	if _, _, err := c.offer(ctx, tx); err != nil {
		return nil, err
	}
	return &ctypes.ResultBroadcastTx{Hash: tx.Hash()}, nil
}

func (c *client) BroadcastTxSync(ctx context.Context, tx cmttypes.Tx) (*ctypes.ResultBroadcastTx, error) {
	checked, _, err := c.offer(ctx, tx)
	if err != nil {
		return nil, err
	}
	r := abci.CheckResult(checked)
	return &ctypes.ResultBroadcastTx{Code: r.Code, Data: r.Data, Log: r.Log, Codespace: r.Codespace, Hash: tx.Hash()}, nil
}

// BroadcastTxCommit returns once the transaction can be found by its hash too.
func (c *client) BroadcastTxCommit(ctx context.Context, tx cmttypes.Tx) (*ctypes.ResultBroadcastTxCommit, error) {
	checked, a, err := c.offer(ctx, tx)
	if err != nil {
		return nil, fmt.Errorf("error on broadcastTxCommit: %w", err)
	}
	result := &ctypes.ResultBroadcastTxCommit{CheckTx: *abci.CheckResult(checked), Hash: tx.Hash()}
	if checked.Code != 0 {
		return result, nil
	}
	g := c.node.Genesis()
	ctx, cancel := context.WithTimeoutCause(ctx, commitTime+2*g.Chain.BlockInterval, errNotCommitted)
	defer cancel()
	receipt, err := c.node.AwaitReceipt(ctx, a.Hash(g.Version))
	if err != nil && ctx.Err() != nil {
		return result, context.Cause(ctx)
	} else if err != nil {
		return result, err
	}
	if err := c.index.Await(ctx, receipt.Height); err != nil && !c.cfg.NoIndex {
		return result, fmt.Errorf("the transaction is in block %d with code %d, but the index has not reached it", receipt.Height, receipt.Code)
	}
	result.TxResult, result.Height = *abci.TxResult(receipt.Result), int64(receipt.Height)
	return result, nil
}

func (c *client) UnconfirmedTxs(_ context.Context, limit *int) (*ctypes.ResultUnconfirmedTxs, error) {
	waiting, err := c.node.Mempool(pageSize(limit))
	if err != nil {
		return nil, err
	}
	s, size := c.node.Status(), 0
	result := &ctypes.ResultUnconfirmedTxs{Total: s.MempoolTxs, TotalBytes: int64(s.MempoolBytes), Txs: []cmttypes.Tx{}}
	for i, w := range waiting {
		if size += len(w.Tx); i > 0 && size > maxPageBytes {
			break
		}
		result.Txs = append(result.Txs, w.Tx)
	}
	result.Count = len(result.Txs)
	return result, nil
}

func (c *client) NumUnconfirmedTxs(context.Context) (*ctypes.ResultUnconfirmedTxs, error) {
	s := c.node.Status()
	return &ctypes.ResultUnconfirmedTxs{Count: s.MempoolTxs, Total: s.MempoolTxs, TotalBytes: int64(s.MempoolBytes)}, nil
}
