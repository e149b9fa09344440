package bank

import (
	"crypto/ed25519"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"
)

// An Address names an account. It is the owner's Ed25519 public key.
type Address [ed25519.PublicKeySize]byte

// An Amount is a number of coins.
type Amount uint64

// A Nonce numbers an account's transfers, from 0, so that none is applied twice.
type Nonce uint64

// An Account is stored as JSON. Its numbers are strings there, or JavaScript would round them.
type Account struct {
	Balance Amount `json:"balance,string"`
	// Nonce is the one that the next transfer must have.
	Nonce Nonce `json:"nonce,string"`
}

// Key is where the store keeps the account.
func (a Address) Key() []byte { return []byte(a.String()) }

// DecodeAccount reads a stored value. With none, the account is empty.
func DecodeAccount(value []byte) (a Account, err error) {
	if value != nil {
		err = json.Unmarshal(value, &a)
	}
	return a, err
}

func (a Account) encode() []byte {
	return fmt.Appendf(nil, `{"balance":"%d","nonce":"%d"}`, a.Balance, a.Nonce)
}

func (a Address) String() string { return hex.EncodeToString(a[:]) }

// AddressOf is the account that a key can spend from.
func AddressOf(key ed25519.PrivateKey) Address { return Address(key.Public().(ed25519.PublicKey)) }

// ParseAddress reads what String writes.
func ParseAddress(text string) (Address, error) {
	raw, err := hex.DecodeString(strings.TrimSpace(text))
	if err != nil || len(raw) != len(Address{}) {
		return Address{}, fmt.Errorf("an address is 64 hexadecimal digits, not %.80q", text)
	}
	return Address(raw), nil
}
