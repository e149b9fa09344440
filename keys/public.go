package keys

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
)

// MaxKeySize is the longest public key, in bytes.
const MaxKeySize = 256

// A PublicKey identifies a node in a lottery, which gives the bytes their
// meaning. As text it is hex.
type PublicKey []byte

// String returns the key in hex.
func (k PublicKey) String() string { return hex.EncodeToString(k) }

// MarshalText returns the key in hex.
func (k PublicKey) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k), nil }

// UnmarshalText reads hex in either case, with or without spaces around it.
func (k *PublicKey) UnmarshalText(text []byte) error {
	text = bytes.TrimSpace(text)
	if len(text) == 0 {
		return errors.New("the public key is empty")
	}
	if len(text) > 2*MaxKeySize {
		return fmt.Errorf("the public key is over the limit of %d hex digits", 2*MaxKeySize)
	}
	key, err := hex.AppendDecode(nil, text)
	if bad, ok := errors.AsType[hex.InvalidByteError](err); ok {
		return fmt.Errorf("the public key holds %q, which is not a hex digit", []byte{byte(bad)})
	}
	if err != nil {
		return fmt.Errorf("the public key has %d hex digits, an odd number", len(text))
	}
	*k = key
	return nil
}
