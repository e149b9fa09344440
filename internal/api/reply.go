package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/node"
)

// An Error is the body of every refusal.
type Error struct {
	Status  int    `json:"-"`
	Message string `json:"error"`
	// Progress comes with an agreement that is still open.
	Progress *node.Progress `json:"progress,omitempty"`
	// Receipt comes with a transaction that was applied before.
	Receipt *Receipt `json:"receipt,omitempty"`
	// Code is the application's, if the refusal was.
	Code uint32 `json:"code,omitempty"`
}

func (e *Error) Error() string { return e.Message }

func refusal(status int, format string, args ...any) *Error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...)}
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
	{http.StatusGone, []error{node.ErrTooLate, engine.ErrUndecided, chain.ErrExpired}},
	{http.StatusRequestEntityTooLarge, []error{chain.ErrTooLarge}},
}

func errorOf(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	e := &Error{Status: http.StatusInternalServerError, Message: err.Error()}
	if refused, ok := errors.AsType[*chain.RefusedError](err); ok {
		e.Status, e.Code = http.StatusUnprocessableEntity, uint32(refused.Result.Code)
		return e
	}
	if duplicate, ok := errors.AsType[*chain.DuplicateError](err); ok {
		e.Status, e.Receipt = http.StatusConflict, new(receiptOf(duplicate.Receipt))
		return e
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
	allowWriting(w)
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(data, '\n')) // nobody is left to tell of a failure
	return nil
}
