package client

import (
	"errors"
	"net/http"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/node"
)

// The errors of a call wrap these. Test for them with errors.Is.
var (
	// ErrWaiting means that a wait ran out. The peer goes on with what it was given.
	ErrWaiting = errors.New("timed out")
	// ErrUnreachable means that no answer came. The peer may have acted all the same.
	ErrUnreachable = errors.New("cannot reach the peer")
	// ErrBusy means that the peer has no room now, or is stopping.
	ErrBusy = errors.New("the peer is busy")
	// ErrDenied means that the token is missing or wrong.
	ErrDenied = errors.New("access is denied")
	// ErrNotFound means that there is no such block, receipt or value. For a receipt,
	// [Error.State] tells where the transaction stands.
	ErrNotFound = errors.New("not found")
	// ErrDuplicate means that the action is in a block already. [Error.Receipt] has its outcome.
	ErrDuplicate = errors.New("the transaction is in a block already")
	// ErrRefused means that the application kept the transaction out, with [Error.Code].
	ErrRefused = errors.New("the application refused the transaction")
	// ErrTooLarge means that something is over its limit.
	ErrTooLarge = errors.New("too large")
	// ErrExpired means that a transaction waited too long, or that a retry or an input is too late.
	ErrExpired = errors.New("too late")
	// ErrUnsupported means that the application gives no proofs, or that the network's genesis
	// version lacks what was asked for.
	ErrUnsupported = errors.New("this network cannot do that")
	// ErrUnverified means that a peer's answer is false, out of date or without proof.
	ErrUnverified = errors.New("the peer's answer cannot be believed")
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
	Code app.Code `json:"code,omitempty"`
	// State comes with a transaction that has no receipt.
	State app.TxState `json:"state,omitempty"`
	// Answer comes with a query that found nothing, for its height and proof.
	Answer *Answer `json:"answer,omitempty"`
}

func (e *Error) Error() string { return e.Message }

// Unwrap returns the error of this package that the status stands for, or nil.
func (e *Error) Unwrap() error {
	switch e.Status {
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		return ErrBusy
	case http.StatusUnauthorized, http.StatusForbidden:
		return ErrDenied
	case http.StatusNotFound:
		return ErrNotFound
	case http.StatusUnprocessableEntity:
		return ErrRefused
	case http.StatusRequestEntityTooLarge:
		return ErrTooLarge
	case http.StatusGone:
		return ErrExpired
	case http.StatusNotImplemented:
		return ErrUnsupported
	}
	if e.Receipt != nil {
		return ErrDuplicate
	}
	return nil
}
