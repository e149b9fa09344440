package kv

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/keys"
)

// The codes of a transaction or a query that fails.
const (
	// CodeMalformed means that a transaction has neither of the two forms.
	CodeMalformed chain.Code = 1 + iota
	// CodeForbidden means that the validators cannot be changed in that way.
	CodeForbidden
	// CodeNotFound means that a key is not set, or on genesis version 1 that a height is
	// not the latest. From version 2, one that is not kept gets [merkle.CodeNotKept].
	CodeNotFound
	// CodeUnauthorized means that a change of validators lacks the administrator's
	// signature, or is not the next in order.
	CodeUnauthorized
)

const (
	// MaxKeySize is the longest key, in bytes.
	MaxKeySize = 1 << 10

	validatorPrefix = "validator:"
)

// Set is the transaction that sets a key, which must hold no "=".
func Set(key, value string) []byte { return []byte(key + "=" + value) }

// SetStake is the transaction that gives a validator a stake. The note sets it apart
// from an earlier one that did the same, and may be empty.
func SetStake(key keys.PublicKey, stake keys.Stake, note string) []byte {
	if note != "" {
		note = "#" + note
	}
	return fmt.Appendf(nil, "%s%s=%d%s", validatorPrefix, key, stake, note)
}

// A write is a parsed transaction. One with a validator has no key or value.
type write struct {
	key, value []byte
	validator  keys.Member
}

func parse(tx []byte) (w write, err error) {
	key, value, ok := bytes.Cut(tx, []byte("="))
	switch {
	case !ok || len(key) == 0:
		return w, fmt.Errorf("a transaction is KEY=VALUE, or %sHEXKEY=STAKE", validatorPrefix)
	case len(key) > MaxKeySize:
		return w, fmt.Errorf("the key has %d bytes, and the limit is %d", len(key), MaxKeySize)
	}
	hexKey, ok := bytes.CutPrefix(key, []byte(validatorPrefix))
	if !ok {
		return write{key: key, value: value}, nil
	}
	if err := w.validator.Key.UnmarshalText(hexKey); err != nil {
		return w, err
	}
	number, _, _ := bytes.Cut(value, []byte("#"))
	stake, err := strconv.ParseUint(string(bytes.TrimSpace(number)), 10, 64)
	if w.validator.Stake = keys.Stake(stake); err != nil || w.validator.Stake > keys.MaxTotalStake {
		return w, fmt.Errorf("a stake is a whole number from 0 to %d, not %.40q", keys.MaxTotalStake, number)
	}
	return w, nil
}
