package api

import (
	"context"
	"encoding/hex"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
)

// Latest names the last block.
const Latest = "latest"

func receiptOf(r chain.Receipt) client.Receipt {
	return client.Receipt{Height: r.Height, Hash: r.Block, Tx: r.Tx, Index: r.Index, Code: uint32(r.Code), Log: r.Log, Data: r.Data}
}

func (s *server) heightOf(r *http.Request) (consensus.Instance, error) {
	if r.PathValue("height") == Latest {
		return max(s.node.Status().Height, 1), nil
	}
	return parseNumber(r.PathValue("height"), "a height: write a whole number, or latest")
}

func (s *server) block(w http.ResponseWriter, r *http.Request) error {
	height, err := s.heightOf(r)
	if err != nil {
		return err
	}
	release, err := s.limits.largeReplies.take(r, 1)
	if err != nil {
		return err
	}
	defer release()
	b, err := s.node.Block(height)
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, client.Block{
		Height: b.Height, Hash: b.Hash(), Time: b.Time, Parent: b.Parent, Author: b.Author,
		Txs: append([][]byte{}, b.Txs...), Evidence: len(b.Evidence),
	})
}

func (s *server) proof(w http.ResponseWriter, r *http.Request) error {
	height, err := s.heightOf(r)
	if err != nil {
		return err
	}
	values, err := parameters(r, "since")
	var since consensus.Instance
	if err == nil && values.Has("since") {
		since, err = parseNumber(values.Get("since"), "a height")
	}
	if err != nil {
		return err
	}
	release, err := s.limits.largeReplies.take(r, 1)
	if err != nil {
		return err
	}
	defer release()
	proof, err := s.node.Proof(height, since)
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, proof)
}

func (s *server) postTx(w http.ResponseWriter, r *http.Request) error {
	wait, err := waitOf(r, defaultWait)
	if err != nil {
		return err
	}
	limit := s.node.Genesis().Chain.MaxTxSize
	if limit == 0 {
		return s.node.Send(r.Context(), nil) // it says that this is no chain
	}
	tx, release, err := s.limits.readBody(w, r, limit, "transaction")
	if err != nil {
		return err
	}
	defer release()
	pending := client.Pending{Tx: chain.TxHash(tx)}
	if wait > 0 {
		ctx, cancel := context.WithTimeout(r.Context(), wait)
		defer cancel()
		receipt, err := s.node.Submit(ctx, tx)
		if err == nil {
			return reply(w, http.StatusOK, receiptOf(receipt))
		} else if !expired(ctx, err) {
			return err
		}
	}
	// After a wait this makes sure that the time did not run out before the mempool had it.
	err = s.node.Send(r.Context(), tx)
	if duplicate, ok := errors.AsType[*chain.DuplicateError](err); ok && wait > 0 {
		return reply(w, http.StatusOK, receiptOf(duplicate.Receipt))
	} else if err != nil {
		return err
	}
	return reply(w, http.StatusAccepted, pending)
}

func (s *server) receipt(w http.ResponseWriter, r *http.Request) error {
	var hash consensus.Hash
	if err := hash.UnmarshalText([]byte(r.PathValue("hash"))); err != nil {
		return refusal(http.StatusBadRequest, "%v", err)
	}
	receipt, err := s.node.Receipt(hash)
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, receiptOf(receipt))
}

func parseQuery(r *http.Request) (q chain.Query, err error) {
	values, err := parameters(r, "data", "hex", "path", "height", "prove")
	if err != nil {
		return q, err
	}
	q.Path, q.Data = values.Get("path"), []byte(values.Get("data"))
	if values.Has("hex") {
		if q.Data, err = hex.DecodeString(strings.TrimPrefix(strings.TrimSpace(values.Get("hex")), "0x")); err != nil || values.Has("data") {
			return q, refusal(http.StatusBadRequest, "hex must be pairs of hexadecimal digits, and takes the place of data")
		}
	} else if !values.Has("data") && q.Path == "" {
		return q, refusal(http.StatusBadRequest, "a query needs data, as in /query?data=KEY")
	}
	if values.Has("prove") {
		if q.Prove, err = strconv.ParseBool(values.Get("prove")); err != nil {
			return q, refusal(http.StatusBadRequest, "prove must be true or false")
		}
	}
	if values.Has("height") {
		q.Height, err = parseNumber(values.Get("height"), "a height")
	}
	return q, err
}

func (s *server) query(w http.ResponseWriter, r *http.Request) error {
	q, err := parseQuery(r)
	if err != nil {
		return err
	}
	a, err := s.node.Query(r.Context(), q)
	if err != nil {
		return err
	}
	if a.Code != 0 {
		e := refusal(http.StatusNotFound, "the application has no answer (code %d): %s", a.Code, a.Log)
		e.Code = uint32(a.Code)
		return e
	}
	answer := client.Answer{Height: a.Height, Value: append([]byte{}, a.Value...), Log: a.Log, Proof: a.Proof}
	if utf8.Valid(a.Value) {
		answer.Text = new(string(a.Value))
	}
	return reply(w, http.StatusOK, answer)
}

func (s *server) evidence(w http.ResponseWriter, _ *http.Request) error {
	evidence, err := s.node.Evidence()
	if err != nil {
		return err
	}
	offences := make([]client.Offence, len(evidence))
	for i, e := range evidence {
		offences[i] = client.Offence{
			Height: e.Height, Validator: e.Validator, Key: e.Key, Kind: e.Kind.String(), Iteration: e.Iteration,
			Blocks: e.Blocks, Proofs: [2][]byte{e.Proofs[0], e.Proofs[1]},
		}
	}
	return reply(w, http.StatusOK, client.Evidence{Offences: offences})
}
