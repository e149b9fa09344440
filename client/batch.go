package client

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
)

const (
	// MaxBatchTxs is the most transactions in one POST /txs/batch.
	MaxBatchTxs = 10_000
	// MaxBatchSize is the limit on its body, beside one transaction of the largest size.
	MaxBatchSize = 8 << 20
)

// A Batch is the body of POST /txs/batch.
type Batch struct {
	Txs [][]byte `json:"txs"`
	// Keys has the key of each action, or is empty.
	Keys []string `json:"keys,omitempty"`
}

// BatchResults is its answer, with one result for each transaction.
type BatchResults struct {
	Results []BatchResult `json:"results"`
}

// A BatchResult is what POST /txs would have said of one transaction.
type BatchResult struct {
	Tx      consensus.Hash `json:"tx"`
	Status  int            `json:"status"`
	Receipt *Receipt       `json:"receipt,omitempty"`
	Message string         `json:"error,omitempty"`
	Code    app.Code       `json:"code,omitempty"`
}

// An Outcome is what [Client.SubmitAction] would have returned for one action of a batch.
type Outcome struct {
	Receipt Receipt
	Err     error
}

// SubmitBatch sends any number of actions, which are applied in this order, and waits for their
// blocks. When the mempool is full it pauses, and goes on from there.
//
// With no wait, an action that is in the mempool has no error, and a receipt with its hash
// alone. The error returned is the first that any outcome has.
func (c *Client) SubmitBatch(ctx context.Context, actions []app.Action, wait time.Duration) ([]Outcome, error) {
	outcomes, queue := make([]Outcome, len(actions)), make([]unsettled, len(actions))
	var err error
	for i, a := range actions {
		if queue[i] = (unsettled{a, c.newHistory(), &outcomes[i]}); err == nil && !utf8.ValidString(a.Key) {
			err = fmt.Errorf("nothing was sent, as the key of action %d is not UTF-8", i)
		}
	}
	deadline := time.Now().Add(wait)
	for tries := c.backoff(); len(queue) > 0 && err == nil; {
		left := len(queue)
		if queue, err = c.tryBatch(ctx, queue, deadline, wait > 0); len(queue) < left {
			tries = c.backoff()
		}
		if err != nil {
			err = tries.after(ctx, err)
		}
	}
	for _, u := range queue {
		u.outcome.Err = err
	}
	for _, o := range outcomes {
		if o.Err != nil {
			return outcomes, o.Err
		}
	}
	return outcomes, nil
}

// An unsettled action has no outcome yet.
type unsettled struct {
	app.Action
	history
	outcome *Outcome
}

// tryBatch sends the head of the queue once. It returns what is left, and why if it was sent.
func (c *Client) tryBatch(ctx context.Context, queue []unsettled, deadline time.Time, waited bool) (left []unsettled, err error) {
	batch, began := nextBatch(queue), time.Now()
	sent := queue[:len(batch.Txs)]
	results, err := c.postBatch(ctx, request{wait: min(time.Until(deadline), MaxWait), header: sent[0].header()}, batch)
	if len(sent) == 1 && errors.Is(err, ErrTooLarge) {
		sent[0].outcome.Err = err
		return queue[1:], nil
	}
	if err != nil {
		for i := range sent {
			sent[i].failed(began, err)
		}
		return queue, err
	}
	for i, u := range sent {
		o := c.outcomeOf(results[i], waited, u.history)
		if err == nil && errors.Is(o.Err, ErrBusy) {
			err = o.Err
		}
		// A refusal after one that found no room may be for the lack of that one.
		if err != nil && results[i].Receipt == nil && results[i].Status != http.StatusAccepted {
			left = append(left, u)
		} else {
			*u.outcome = o
		}
	}
	queue = queue[len(sent)-len(left):]
	copy(queue, left)
	return queue, err
}

// nextBatch takes only actions of one age, as a request has one for all.
func nextBatch(queue []unsettled) (b Batch) {
	size, keyed := 64, false
	for _, a := range queue[:min(len(queue), MaxBatchTxs)] {
		if !a.firstFailed.Equal(queue[0].firstFailed) {
			break
		}
		// JSON may spell a byte of a key with six.
		if size += base64.StdEncoding.EncodedLen(len(a.Tx)) + 6*len(a.Key) + 8; size > MaxBatchSize && len(b.Txs) > 0 {
			break
		}
		b.Txs, b.Keys, keyed = append(b.Txs, a.Tx), append(b.Keys, a.Key), keyed || a.Key != ""
	}
	if !keyed {
		b.Keys = nil
	}
	return b
}

func (c *Client) postBatch(ctx context.Context, r request, b Batch) (_ []BatchResult, err error) {
	r.path = "/txs/batch?wait=" + waitText(r.wait)
	if r.body, err = json.Marshal(b); err != nil {
		return nil, err
	}
	_, data, err := c.call(ctx, r)
	if err != nil {
		return nil, err
	}
	answer, err := decode[BatchResults](c, data)
	if err == nil && len(answer.Results) != len(b.Txs) {
		err = fmt.Errorf("%s does not answer as a peer does: %d results for %d transactions", c.base, len(answer.Results), len(b.Txs))
	}
	if err != nil {
		return nil, err
	}
	return answer.Results, nil
}

func (c *Client) outcomeOf(r BatchResult, waited bool, past history) Outcome {
	o := Outcome{Receipt: Receipt{Tx: r.Tx}}
	if r.Receipt != nil {
		o.Receipt = c.note(*r.Receipt)
	}
	switch {
	case r.Receipt != nil && (r.Status == http.StatusOK || past.explains(r.Receipt)):
	case r.Status != http.StatusAccepted:
		o.Err = &Error{Status: r.Status, Message: r.Message, Receipt: r.Receipt, Code: r.Code}
	case waited:
		o.Err = stillWaiting(r.Tx)
	}
	return o
}
