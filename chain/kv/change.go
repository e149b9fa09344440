package kv

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// changeMark holds the format's version. With no "#" before it, a network that has
	// no administrator finds the stake malformed.
	changeMark = ";signed1"
	// changeDomain keeps the signature from meaning anything else.
	changeDomain = "tombola/kv/change/1"

	maxChangeSize = 2*keys.MaxKeySize + 256
)

// A Change gives a validator a stake, on a network that has an administrator.
type Change struct {
	// Sequence is 1 for a network's first change, and then one more than the last that
	// succeeded, which is the value of [SequenceEntry].
	Sequence  uint64
	Validator keys.Member
	// Nonce sets it apart from an earlier try that failed in a block, since a chain
	// takes the same bytes only once.
	Nonce uint64
}

// AdministratorKey is the public key with which a genesis names the secret's holder.
func AdministratorKey(secret keys.Secret) keys.PublicKey {
	return keys.PublicKey(signingKey(secret)[ed25519.SeedSize:])
}

// signingKey is never the lottery's: a signature and a VRF proof under one key could
// together reveal it.
func signingKey(secret keys.Secret) ed25519.PrivateKey {
	seed := secret.Derive("kv/administrator")
	return ed25519.NewKeyFromSeed(seed[:])
}

// Sign returns the transaction, which is good only on the network with that id.
func (c Change) Sign(network consensus.Hash, administrator keys.Secret) []byte {
	return c.encode(ed25519.Sign(signingKey(administrator), c.message(network)))
}

func (c Change) appendText(b []byte) []byte {
	return fmt.Appendf(b, "%s%s=%d%s;%d;%d", validatorPrefix, c.Validator.Key, c.Validator.Stake, changeMark, c.Sequence, c.Nonce)
}

func (c Change) message(network consensus.Hash) []byte {
	return c.appendText(append([]byte(changeDomain), network[:]...))
}

func (c Change) encode(signature []byte) []byte {
	return fmt.Appendf(c.appendText(nil), ";%x", signature)
}

var errChangeSyntax = errors.New("a signed change is exactly " + validatorPrefix + "HEXKEY=STAKE" + changeMark + ";SEQUENCE;NONCE;HEXSIGNATURE")

// parseChange takes one spelling only, so that nobody can make other bytes of a change.
func parseChange(tx []byte) (c Change, signature []byte, err error) {
	if len(tx) > maxChangeSize {
		return c, nil, errChangeSyntax
	}
	fields := bytes.SplitN(tx, []byte(";"), 6)
	if len(fields) != 5 {
		return c, nil, errChangeSyntax
	}
	w, err := parse(fields[0])
	if err != nil {
		return c, nil, err
	}
	// What these fail to read does not come back the same.
	c.Validator = w.validator
	c.Sequence, _ = strconv.ParseUint(string(fields[2]), 10, 64)
	c.Nonce, _ = strconv.ParseUint(string(fields[3]), 10, 64)
	signature, _ = hex.AppendDecode(nil, fields[4])
	if len(signature) != ed25519.SignatureSize || !bytes.Equal(tx, c.encode(signature)) {
		return Change{}, nil, errChangeSyntax
	}
	return c, signature, nil
}
