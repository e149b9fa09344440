package engine

import (
	"sync/atomic"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// A Voter is a node's lottery key. All of the node's instances share one, so that
// a doubt raised in any of them silences them all.
type Voter struct {
	key    keys.PublicKey
	prover eligibility.Prover
	remote *remoteKey // nil if the secret is here
	halted atomic.Pointer[string]
	sitOut atomic.Pointer[sitOut]
	hold   atomic.Pointer[hold]
}

// NewVoter returns the voter with the secret.
func NewVoter(lottery eligibility.Lottery, secret keys.Secret) *Voter {
	return &Voter{key: lottery.PublicKey(secret), prover: lottery.NewProver(secret)}
}

// Key is the voter's public key.
func (v *Voter) Key() keys.PublicKey { return v.key }

// Prover makes the voter's proofs.
func (v *Voter) Prover() eligibility.Prover { return v.prover }

// Halt stops all further voting. It reports whether this is the first reason given.
func (v *Voter) Halt(reason string) bool { return v.halted.CompareAndSwap(nil, &reason) }

// Halted returns why the voter has stopped, or "" if it has not.
func (v *Voter) Halted() string {
	if reason := v.halted.Load(); reason != nil {
		return *reason
	}
	return ""
}
