package api

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"unicode/utf8"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

func receiptOf(r chain.Receipt) client.Receipt {
	return client.Receipt{
		Height: r.Height, Hash: r.Block, Tx: r.Tx, Index: r.Index, Code: r.Code, Log: r.Log, Data: r.Data, Events: r.Events,
		Codespace: r.Codespace, Info: r.Info, GasWanted: r.GasWanted, GasUsed: r.GasUsed,
	}
}

// keyOf reads the key of an action, or makes one for a client that asks to act again.
func keyOf(values url.Values) (string, error) {
	again, err := parseSwitch(values, "again")
	switch key := values.Get("key"); {
	case err != nil:
		return "", err
	case values.Has("key") && (key == "" || !utf8.ValidString(key)):
		// An unset shell variable must not turn a new action into a retry of an old one.
		return "", refusal(http.StatusBadRequest, "a key is text in UTF-8, and not empty")
	case again && key == "":
		return rand.Text(), nil
	default:
		return key, nil
	}
}

// isLateRetry reports a retry that the chain might no longer know from a new action.
func (s *server) isLateRetry(r *http.Request) (bool, error) {
	text := r.Header.Get(client.RetryAgeHeader)
	if text == "" {
		return false, nil
	}
	seconds, err := parseNumber(text, "the age of a retry in seconds")
	memory := s.node.Genesis().Chain.RepeatTime
	return memory > 0 && float64(seconds) > memory.Seconds()/2, err
}

// lookBack answers a late retry without sending it.
func (s *server) lookBack(tx consensus.Hash) error {
	receipt, err := s.node.Receipt(tx)
	none, ok := errors.AsType[*chain.NoReceiptError](err)
	switch {
	case err == nil:
		return &chain.DuplicateError{Receipt: receipt}
	case !ok:
		return err
	case none.State == chain.TxWaiting:
		return nil
	}
	return refusal(http.StatusGone, "the retry is too late to be safe, as the chain looks back only %s, and this peer has no receipt", s.node.Genesis().Chain.RepeatTime)
}

// send gives the actions to the node, and returns an error or nil for each.
func (s *server) send(ctx context.Context, actions []chain.Action, late bool) []error {
	if !late {
		return s.node.SendActions(ctx, actions...)
	}
	errs := make([]error, len(actions))
	for i, a := range actions {
		errs[i] = s.lookBack(a.Hash(s.node.Genesis().Version))
	}
	return errs
}

func (s *server) postTx(w http.ResponseWriter, r *http.Request) error {
	values, err := parameters(r, "wait", "again", "key")
	if err != nil {
		return err
	}
	var a chain.Action
	wait, waitErr := waitIn(values, defaultWait)
	late, lateErr := s.isLateRetry(r)
	a.Key, err = keyOf(values)
	if err := cmp.Or(waitErr, lateErr, err, s.checkChain()); err != nil {
		return err
	}
	var release func()
	if a.Tx, release, err = s.limits.ReadBody(w, r, s.node.Genesis().Chain.MaxTxSize, "transaction"); err != nil {
		return err
	}
	defer release()
	if wait > 0 && !late {
		ctx, cancel := context.WithTimeout(r.Context(), wait)
		defer cancel()
		receipt, err := s.node.SubmitAction(ctx, a)
		if err == nil {
			return reply(w, http.StatusOK, receiptOf(receipt))
		} else if !expired(ctx, err) {
			return s.withAdvice(err)
		}
	}
	// After a wait this makes sure that the time did not run out before the mempool had it.
	err = s.send(r.Context(), []chain.Action{a}, late)[0]
	if duplicate, ok := errors.AsType[*chain.DuplicateError](err); ok && wait > 0 {
		return reply(w, http.StatusOK, receiptOf(duplicate.Receipt))
	} else if err != nil {
		return s.withAdvice(err)
	}
	return reply(w, http.StatusAccepted, client.Pending{Tx: a.Hash(s.node.Genesis().Version), Key: a.Key})
}

// withAdvice tells the sender of a duplicate how to act again.
func (s *server) withAdvice(err error) error {
	switch {
	case !errors.As(err, new(*chain.DuplicateError)):
		return err
	case s.node.Genesis().Version < genesis.Version2:
		return fmt.Errorf("%w; on this network the same bytes are never applied twice", err)
	}
	return fmt.Errorf("%w; to send it as a new action, use again=true or peer tx --again", err)
}

func (s *server) receipt(w http.ResponseWriter, r *http.Request) error {
	var hash consensus.Hash
	if err := hash.UnmarshalText([]byte(r.PathValue("hash"))); err != nil {
		return refusal(http.StatusBadRequest, "%v", err)
	}
	wait, err := waitOf(r, 0)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), wait)
	defer cancel()
	receipt, err := s.node.AwaitReceipt(ctx, hash)
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, receiptOf(receipt))
}
