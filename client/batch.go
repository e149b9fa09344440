package client

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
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
	Code    uint32         `json:"code,omitempty"`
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
	outcomes, deadline := make([]Outcome, 0, len(actions)), time.Now().Add(wait)
	// doubtful is how many of the next actions an earlier try may have got through.
	tries, began, doubtful := c.backoff(), time.Now(), 0
	for len(outcomes) < len(actions) {
		batch := nextBatch(actions[len(outcomes):])
		r := request{wait: max(time.Until(deadline), 0)}
		if doubtful > 0 {
			r.header = retryAge(began)
		} else {
			began = time.Now()
		}
		results, err := c.postBatch(ctx, r, batch)
		if err != nil {
			doubtful = max(doubtful, len(batch.Txs))
		}
		for _, result := range results {
			o := c.outcomeOf(result, wait > 0, doubtful > 0)
			if errors.Is(o.Err, ErrBusy) {
				err = o.Err
				break
			}
			outcomes, doubtful, tries = append(outcomes, o), max(doubtful-1, 0), c.backoff()
		}
		if err != nil && !tries.again(ctx, err) {
			outcomes = append(outcomes, slices.Repeat([]Outcome{{Err: err}}, len(actions)-len(outcomes))...)
		}
	}
	for _, o := range outcomes {
		if o.Err != nil {
			return outcomes, o.Err
		}
	}
	return outcomes, nil
}

func nextBatch(actions []app.Action) (b Batch) {
	size, keyed := 64, false
	for _, a := range actions[:min(len(actions), MaxBatchTxs)] {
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
	if slices.ContainsFunc(b.Keys, func(key string) bool { return !utf8.ValidString(key) }) {
		return nil, errors.New("the key of an action must be UTF-8")
	}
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

func (c *Client) outcomeOf(r BatchResult, waited, retried bool) Outcome {
	o := Outcome{Receipt: Receipt{Tx: r.Tx}}
	if r.Receipt != nil {
		o.Receipt = c.note(*r.Receipt)
	}
	switch {
	case r.Receipt != nil && (r.Status == http.StatusOK || retried):
	case r.Status != http.StatusAccepted:
		o.Err = &Error{Status: r.Status, Message: r.Message, Receipt: r.Receipt, Code: r.Code}
	case waited:
		o.Err = stillWaiting(r.Tx)
	}
	return o
}
