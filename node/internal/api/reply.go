package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/internal/gate"
)

func refusal(status int, format string, args ...any) *client.Error {
	return &client.Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

// statuses gives each error of a node its HTTP status. Any other is the peer's own fault.
var statuses = []struct {
	status int
	causes []error
}{
	{http.StatusServiceUnavailable, []error{
		node.ErrStopped, node.ErrBusy, chain.ErrStopped, chain.ErrMempoolFull, chain.ErrInterrupted, context.Canceled,
	}},
	{http.StatusBadRequest, []error{node.ErrProtocol, node.ErrOutOfRange, chain.ErrEmptyTx}},
	{http.StatusNotFound, []error{node.ErrNotDecided, chain.ErrNotFound}},
	{http.StatusConflict, []error{node.ErrInputConflict}},
	{http.StatusGone, []error{node.ErrTooLate, engine.ErrUndecided, chain.ErrExpired, chain.ErrPruned}},
	{http.StatusNotImplemented, []error{chain.ErrNoProof, chain.ErrOldGenesis}},
	{http.StatusRequestEntityTooLarge, []error{chain.ErrTooLarge}},
}

func errorOf(err error) *client.Error {
	if e, ok := errors.AsType[*client.Error](err); ok {
		return e
	}
	if r, ok := errors.AsType[*gate.Refusal](err); ok {
		return &client.Error{Status: r.Status, Message: r.Message}
	}
	e := &client.Error{Status: http.StatusInternalServerError, Message: err.Error()}
	if refused, ok := errors.AsType[*chain.RefusedError](err); ok {
		e.Status, e.Code = http.StatusUnprocessableEntity, refused.Result.Code
		return e
	}
	if duplicate, ok := errors.AsType[*chain.DuplicateError](err); ok {
		e.Status, e.Receipt = http.StatusConflict, new(receiptOf(duplicate.Receipt))
		return e
	}
	if none, ok := errors.AsType[*chain.NoReceiptError](err); ok {
		e.State = none.State
	}
	if errors.Is(err, context.Canceled) {
		e.Message = "the peer is shutting down" // or else the client has gone, and reads nothing
	}
	for _, row := range statuses {
		for _, cause := range row.causes {
			if errors.Is(err, cause) {
				e.Status = row.status
				return e
			}
		}
	}
	return e
}

func (s *server) refuse(w http.ResponseWriter, r *http.Request, err error) {
	e := errorOf(err)
	switch e.Status {
	case http.StatusInternalServerError:
		s.Logger.Error("a request failed", "route", r.Pattern, "error", e.Message)
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
	}
	s.Logger.Debug("refused a request", "route", r.Pattern, "from", r.RemoteAddr, "status", e.Status, "error", e.Message)
	_ = reply(w, e.Status, e) // an Error always encodes
}

func reply[T any](w http.ResponseWriter, status int, body T) error {
	data, err := json.Marshal(body)
	if err != nil {
		return err
	}
	gate.AllowWriting(w)
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(data, '\n')) // nobody is left to tell of a failure
	return nil
}
