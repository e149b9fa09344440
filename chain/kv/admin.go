package kv

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"strconv"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

// These keys are set only on a network with an administrator, and no transaction can write them.
const (
	// AdministratorEntry holds the administrator's public key, in hexadecimal.
	AdministratorEntry = validatorPrefix + "administrator"
	// SequenceEntry holds the number of signed changes so far, in decimal.
	SequenceEntry = validatorPrefix + "sequence"
)

// maxForgeries is how many false signatures one batch or block may have checked. Its
// later changes fail unchecked, or a flood of them would hold up the votes.
const maxForgeries = 16

// An administration is who may change the validators, and how often they have.
type administration struct {
	key       keys.PublicKey // nil if there is no administrator
	network   consensus.Hash
	sequence  uint64
	forgeries int // in the present call
}

func (a *App) startAdministration(g *genesis.Genesis, key keys.PublicKey) error {
	if a.admin = (administration{key: key, network: g.ID()}); key == nil {
		return nil
	}
	if _, ok := g.Roster().Find(key); ok {
		return errors.New("the administrator in the genesis is a validator's lottery key, which never signs; make one with `peer admin keygen`")
	}
	text, err := a.state.get([]byte(SequenceEntry))
	if err == nil {
		a.admin.sequence, err = strconv.ParseUint(string(text), 10, 64)
	}
	if err != nil {
		return fmt.Errorf("the key-value store has lost its count of changes; remove it, and it is rebuilt from the blocks: %w", err)
	}
	return nil
}

func (a *App) countChange() {
	if a.admin.key != nil {
		a.admin.sequence++
		a.state.set([]byte(SequenceEntry), strconv.AppendUint(nil, a.admin.sequence, 10))
	}
}

func (a *App) checkSigned(tx []byte) (write, chain.Result) {
	if !bytes.Contains(tx, []byte(changeMark)) {
		return write{}, chain.Result{Code: CodeUnauthorized, Log: "on this network the administrator signs each change of validators, with `peer admin stake`"}
	}
	c, signature, err := parseChange(tx)
	if err != nil {
		return write{}, chain.Result{Code: CodeMalformed, Log: err.Error()}
	}
	if err := a.admin.authorize(c, signature); err != nil {
		return write{}, chain.Result{Code: CodeUnauthorized, Log: err.Error()}
	}
	if err := a.checkStake(c.Validator); err != nil {
		return write{}, chain.Result{Code: CodeForbidden, Log: err.Error()}
	}
	return write{validator: c.Validator}, chain.Result{}
}

func (a *administration) authorize(c Change, signature []byte) error {
	switch {
	case c.Sequence != a.sequence+1:
		return fmt.Errorf("it is change %d, and the next is %d; sign it again", c.Sequence, a.sequence+1)
	case a.forgeries == maxForgeries:
		return errors.New("too many false signatures came with it; sign it again")
	case !ed25519.Verify(ed25519.PublicKey(a.key), c.message(a.network), signature):
		a.forgeries++
		return errors.New("the signature is not that of this network's administrator")
	}
	return nil
}
