package abci

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/encoding"
	cmtcrypto "github.com/cometbft/cometbft/proto/tendermint/crypto"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// A validator whose key a chain cannot hold has a stand-in: the mark, its address, and a byte that
// keeps the whole off the curve. So it never signs, and the application still knows who is absent.
const (
	standInMark = reserved + "key"
	// reserved begins keys off the curve that have a meaning of their own. An application's key
	// of that form needs a stand-in too.
	reserved = "tombola/"
)

// isReserved passes over keys that can sign, which the first release took as they are.
func isReserved(key []byte) bool {
	return bytes.HasPrefix(key, []byte(reserved)) && eligibility.ECVRF().CheckKey(key) != nil
}

// Key is how a chain knows the validator with an Ed25519 key: as that key, unless it has the wrong
// length, or both begins with the bytes "tombola/" and can never sign.
func Key(key ed25519.PubKey) keys.PublicKey {
	if len(key) != ed25519.PubKeySize || isReserved(key) {
		return standIn(crypto.AddressHash(key))
	}
	return keys.PublicKey(key)
}

// PubKey is the validator's key as the application knows it, or nil for one of another type.
func PubKey(key keys.PublicKey) crypto.PubKey {
	if len(key) != ed25519.PubKeySize || isReserved(key) {
		return nil
	}
	return ed25519.PubKey(key)
}

// Address is how an application knows the validator with a key: for Ed25519, the first 20 bytes
// of its SHA-256.
func Address(key keys.PublicKey) []byte {
	if len(key) == ed25519.PubKeySize && bytes.HasPrefix(key, []byte(standInMark)) && isReserved(key) {
		return bytes.Clone(key[len(standInMark):][:crypto.AddressSize])
	}
	return crypto.AddressHash(key)
}

func standIn(address crypto.Address) keys.PublicKey {
	key := keys.PublicKey(slices.Concat([]byte(standInMark), address, []byte{0}))
	for last := &key[len(key)-1]; *last < 0xff && eligibility.ECVRF().CheckKey(key) == nil; {
		*last++
	}
	return key
}

// keyOf returns an error for a key of another type, with its stand-in if it has an address.
func keyOf(key cmtcrypto.PublicKey) (keys.PublicKey, error) {
	if own, ok := key.Sum.(*cmtcrypto.PublicKey_Ed25519); ok {
		return Key(own.Ed25519), nil
	}
	_, kind, _ := strings.Cut(fmt.Sprintf("%T", key.Sum), "_")
	unsupported := fmt.Errorf("a validator key of the type %q is %w: only ed25519 is", strings.ToLower(kind), ErrUnsupported)
	// CometBFT reads these only under a build tag, and all nodes must do alike.
	if bls := key.GetBls12381(); bls != nil {
		return standIn(crypto.AddressHash(bls)), unsupported
	}
	if other, err := encoding.PubKeyFromProto(key); err == nil {
		return standIn(other.Address()), unsupported
	}
	return nil, unsupported
}
