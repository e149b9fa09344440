package bank

import (
	"cmp"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/tombola-bft/tombola/consensus"
)

// maxTransferSize leaves room for stray spaces beyond the 300 bytes of the longest transfer.
const maxTransferSize = 512

// A Transfer is the only transaction: one line of text, FROM TO AMOUNT NONCE SIGNATURE.
type Transfer struct {
	From, To  Address
	Amount    Amount
	Nonce     Nonce
	Signature [ed25519.SignatureSize]byte
}

// Sign returns the transaction by which the key's account pays another.
func Sign(key ed25519.PrivateKey, network consensus.Hash, to Address, amount Amount, nonce Nonce) []byte {
	t := Transfer{From: AddressOf(key), To: to, Amount: amount, Nonce: nonce}
	copy(t.Signature[:], ed25519.Sign(key, t.message(network)))
	return t.encode()
}

// message is what is signed. It names the network, so that no other accepts the transfer.
func (t Transfer) message(network consensus.Hash) []byte {
	return fmt.Appendf(nil, "ledger transfer %s %s %s %d %d", network, t.From, t.To, t.Amount, t.Nonce)
}

func (t Transfer) isSigned(network consensus.Hash) bool {
	return ed25519.Verify(t.From[:], t.message(network), t.Signature[:])
}

func (t Transfer) encode() []byte {
	return fmt.Appendf(nil, "%s %s %d %d %x", t.From, t.To, t.Amount, t.Nonce, t.Signature)
}

// ParseTransfer reads a transaction. It does not check the signature.
func ParseTransfer(tx []byte) (Transfer, error) {
	if len(tx) > maxTransferSize {
		return Transfer{}, fmt.Errorf("a transfer has at most %d bytes, not %d", maxTransferSize, len(tx))
	}
	words := strings.Fields(strings.TrimPrefix(string(tx), "\ufeff"))
	if len(words) != 5 {
		return Transfer{}, errors.New("a transfer is FROM TO AMOUNT NONCE SIGNATURE")
	}
	from, fromErr := ParseAddress(words[0])
	to, toErr := ParseAddress(words[1])
	amount, amountErr := ParseAmount(words[2])
	nonce, nonceErr := ParseNonce(words[3])
	if err := cmp.Or(fromErr, toErr, amountErr, nonceErr); err != nil {
		return Transfer{}, err
	}
	signature, err := hex.DecodeString(words[4])
	if err != nil || len(signature) != ed25519.SignatureSize {
		return Transfer{}, errors.New("a signature is 128 hexadecimal digits")
	}
	return Transfer{from, to, amount, nonce, [ed25519.SignatureSize]byte(signature)}, nil
}

// ParseAmount reads the amount of a transfer.
func ParseAmount(text string) (Amount, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("an amount is a whole number from 1 to %d, not %.40q", Amount(math.MaxUint64), text)
	}
	return Amount(n), nil
}

// ParseNonce reads the nonce of a transfer.
func ParseNonce(text string) (Nonce, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("a nonce is a whole number from 0 to %d, not %.40q", Nonce(math.MaxUint64), text)
	}
	return Nonce(n), nil
}
