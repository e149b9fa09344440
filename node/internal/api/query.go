package api

import (
	"context"
	"encoding/hex"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
)

// queryWait is how long a query may wait for its turn or its block, beyond two block intervals.
const queryWait = 50 * time.Second

func parseQuery(r *http.Request) (q chain.Query, err error) {
	values, err := parameters(r, "data", "hex", "path", "height", "prove", "linearizable")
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
	if q.Prove, err = parseSwitch(values, "prove"); err != nil {
		return q, err
	}
	if q.Linearizable, err = parseSwitch(values, "linearizable"); err != nil {
		return q, err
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
	ctx, cancel := context.WithTimeout(r.Context(), min(queryWait+2*s.node.Genesis().Chain.BlockInterval, client.MaxWait))
	defer cancel()
	a, err := s.node.Query(ctx, q)
	switch {
	case expired(ctx, err) && q.Linearizable:
		return refusal(http.StatusServiceUnavailable, "no block has come to show that this peer is up to date, or the application is too busy")
	case expired(ctx, err):
		return refusal(http.StatusServiceUnavailable, "the application is too busy to answer in time; try again")
	case err != nil:
		return err
	case a.Code != 0:
		e := refusal(http.StatusNotFound, "the application has no answer (code %d): %s", a.Code, a.Log)
		if e.Code = a.Code; len(a.Proof) > 0 {
			e.Answer = &client.Answer{Height: a.Height, Value: []byte{}, Proof: a.Proof}
		} else if q.Prove {
			e.Message += "; it gives no proof of that"
		}
		return e
	}
	answer := client.Answer{Height: a.Height, Value: append([]byte{}, a.Value...), Log: a.Log, Proof: a.Proof, Key: a.Key, Info: a.Info}
	if utf8.Valid(a.Value) {
		answer.Text = new(string(a.Value))
	}
	return reply(w, http.StatusOK, answer)
}
