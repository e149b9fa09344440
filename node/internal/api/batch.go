package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/textfile"
)

// A shortList stops reading at the limit of a batch, as a short body can spell a long list.
type shortList[T any] []T

var errLongBatch = refusal(http.StatusRequestEntityTooLarge, "a batch has at most %d transactions", client.MaxBatchTxs)

func (l *shortList[T]) UnmarshalJSON(data []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	if token, err := decoder.Token(); err != nil || token != json.Delim('[') && token != nil {
		return errors.New("a list is expected")
	}
	for *l = nil; decoder.More(); {
		var item T
		if len(*l) == client.MaxBatchTxs {
			return errLongBatch
		}
		if err := decoder.Decode(&item); err != nil {
			return fmt.Errorf("item %d: %w", len(*l), err)
		}
		*l = append(*l, item)
	}
	return nil
}

func parseBatch(body []byte) ([]chain.Action, error) {
	var b struct {
		Txs  shortList[[]byte] `json:"txs"`
		Keys shortList[string] `json:"keys"`
	}
	text, err := textfile.Decode(body)
	if err == nil {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.DisallowUnknownFields()
		if err = decoder.Decode(&b); err == nil && len(bytes.TrimSpace(text[decoder.InputOffset():])) > 0 {
			err = errors.New("text follows the object")
		}
	}
	switch {
	case errors.Is(err, errLongBatch):
		return nil, err
	case err != nil:
		return nil, refusal(http.StatusBadRequest, `the body must be {"txs": ["BASE64", ...]}, and may have "keys": %.200v`, err)
	case len(b.Txs) == 0:
		return nil, refusal(http.StatusBadRequest, `the batch has no transactions under "txs"`)
	// The decoder puts this in place of what is not UTF-8, which would make two keys one.
	case slices.ContainsFunc(b.Keys, func(key string) bool { return strings.ContainsRune(key, utf8.RuneError) }):
		return nil, refusal(http.StatusBadRequest, "a key is text in UTF-8, with no replacement character")
	case len(b.Keys) != 0 && len(b.Keys) != len(b.Txs):
		return nil, refusal(http.StatusBadRequest, "the batch has %d keys for %d transactions", len(b.Keys), len(b.Txs))
	}
	actions := make([]chain.Action, len(b.Txs))
	for i, tx := range b.Txs {
		if actions[i].Tx = tx; len(b.Keys) > 0 {
			actions[i].Key = b.Keys[i]
		}
	}
	return actions, nil
}

func (s *server) postBatch(w http.ResponseWriter, r *http.Request) error {
	wait, waitErr := waitOf(r, defaultWait)
	late, lateErr := s.isLateRetry(r)
	if err := cmp.Or(waitErr, lateErr, s.checkChain()); err != nil {
		return err
	}
	g := s.node.Genesis()
	body, release, err := s.limits.ReadBody(w, r, client.MaxBatchSize+base64.StdEncoding.EncodedLen(g.Chain.MaxTxSize), "batch")
	if err != nil {
		return err
	}
	defer release()
	actions, err := parseBatch(body)
	if err != nil {
		return err
	}
	results := make([]client.BatchResult, len(actions))
	for i, err := range s.send(r.Context(), actions, late) {
		results[i] = client.BatchResult{Tx: actions[i].Hash(g.Version), Status: http.StatusAccepted}
		if err != nil {
			refuseOne(&results[i], s.withAdvice(err))
		}
	}
	if wait > 0 {
		ctx, cancel := context.WithTimeout(r.Context(), wait)
		defer cancel()
		if err := s.awaitReceipts(ctx, results); err != nil {
			return err
		}
	}
	return reply(w, http.StatusOK, client.BatchResults{Results: results})
}

func refuseOne(result *client.BatchResult, err error) {
	e := errorOf(err)
	result.Status, result.Message, result.Code, result.Receipt = e.Status, e.Message, e.Code, e.Receipt
}

// awaitReceipts completes the results of those that were accepted, reading each block once.
func (s *server) awaitReceipts(ctx context.Context, results []client.BatchResult) error {
	waiting := map[consensus.Hash][]*client.BatchResult{}
	for i := range results {
		if r := &results[i]; r.Status == http.StatusAccepted {
			waiting[r.Tx] = append(waiting[r.Tx], r)
		}
	}
	for i := range results {
		result := &results[i]
		if result.Status != http.StatusAccepted {
			continue
		}
		first, err := s.node.AwaitReceipt(ctx, result.Tx)
		if none, ok := errors.AsType[*chain.NoReceiptError](err); ok {
			if none.State == chain.TxDropped {
				refuseOne(result, none.Reason)
			}
			continue
		}
		var receipts []chain.Receipt
		if err == nil {
			receipts, err = s.node.Receipts(first.Height)
		}
		if err != nil {
			return err
		}
		for _, receipt := range receipts {
			for _, r := range waiting[receipt.Tx] {
				r.Status, r.Receipt = http.StatusOK, new(receiptOf(receipt))
			}
		}
	}
	return nil
}
