package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
)

// Submit is [Client.SubmitAction] for an action with no key.
func (c *Client) Submit(ctx context.Context, tx []byte, wait time.Duration) (Receipt, error) {
	return c.SubmitAction(ctx, app.Action{Tx: tx}, wait)
}

// SubmitAction calls POST /txs, and waits for the block. The receipt's code tells whether the
// transaction succeeded there.
//
// After [ErrWaiting] or [ErrUnreachable] it may yet be applied: send the same action again, to
// any peer, and take [ErrDuplicate] for the answer. With ErrWaiting the receipt has the
// transaction's hash alone, and with ErrDuplicate it is the earlier one.
func (c *Client) SubmitAction(ctx context.Context, a app.Action, wait time.Duration) (Receipt, error) {
	began, past := time.Now(), c.newHistory()
	r := request{body: append([]byte{}, a.Tx...), wait: wait}
	for tries := c.backoff(); ; {
		if r.path = "/txs?wait=" + waitText(r.wait); a.Key != "" {
			r.path += "&key=" + url.QueryEscape(a.Key)
		}
		status, data, err := c.call(ctx, r)
		if err == nil {
			return c.receiptIn(status, data)
		}
		if refused, ok := errors.AsType[*Error](err); ok && refused.Receipt != nil {
			if past.explains(refused.Receipt) {
				err = nil
			}
			return c.note(*refused.Receipt), err
		}
		past.failed(began, err)
		if err = tries.after(ctx, err); err != nil {
			return Receipt{}, err
		}
		r.header, r.wait = past.header(), wait-min(time.Since(began), wait)
	}
}

func (c *Client) receiptIn(status int, data []byte) (Receipt, error) {
	receipt, err := decode[Receipt](c, data)
	switch {
	case err != nil:
		return Receipt{}, err
	case status == http.StatusAccepted && receipt.Tx != consensus.Hash{}:
		return receipt, stillWaiting(receipt.Tx)
	case receipt.Height == 0:
		return Receipt{}, fmt.Errorf("%s does not answer as a peer does: it gives no receipt", c.base)
	}
	return c.note(receipt), nil
}

// Send returns once the peer has the action in its mempool, or in a block, and gives its hash.
// What one caller sends to one peer, one call after another, is applied in that order.
func (c *Client) Send(ctx context.Context, a app.Action) (consensus.Hash, error) {
	receipt, err := c.SubmitAction(ctx, a, 0)
	if errors.Is(err, ErrWaiting) {
		err = nil
	}
	return receipt.Tx, err
}

func stillWaiting(tx consensus.Hash) error {
	return fmt.Errorf("%w: transaction %s is in the mempool, and may still get into a block", ErrWaiting, tx)
}

// note keeps a verified query from reading a state before the client's own write.
func (c *Client) note(r Receipt) Receipt {
	raise(c.written, r.Height)
	return r
}

func raise(mark *atomic.Uint64, height consensus.Instance) {
	for old := mark.Load(); old < uint64(height) && !mark.CompareAndSwap(old, uint64(height)); {
		old = mark.Load()
	}
}
