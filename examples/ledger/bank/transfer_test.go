package bank

import (
	"crypto/ed25519"
	"math"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
)

var (
	someKey     = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	someNetwork = consensus.Hash{7}
	longest     = string(Sign(someKey, someNetwork, Address{1}, math.MaxUint64, math.MaxUint64))
)

func TestParseTransfer(t *testing.T) {
	for _, tx := range []string{longest, "\ufeff " + longest + "\r\n", strings.ToUpper(longest)} {
		if got, err := ParseTransfer([]byte(tx)); err != nil || string(got.encode()) != longest || !got.isSigned(someNetwork) {
			t.Errorf("%q: got %+v, %v", tx, got, err)
		}
	}
	with := func(i int, word string) string {
		words := strings.Fields(longest)
		words[i] = word
		return strings.Join(words, " ")
	}
	for tx, want := range map[string]string{
		"": "FROM TO", longest + " 1": "FROM TO", longest + strings.Repeat(" ", 300): "at most 512",
		with(0, "ab"): "an address", with(1, "bob"): "an address", with(2, "0"): "an amount", with(2, "-1"): "an amount",
		with(2, "18446744073709551616"): "an amount", with(3, "1.5"): "a nonce", with(4, "ab"): "a signature",
	} {
		if _, err := ParseTransfer([]byte(tx)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", tx, err, want)
		}
	}
}

func FuzzParseTransfer(f *testing.F) {
	signed, _ := ParseTransfer([]byte(longest))
	f.Add([]byte(longest))
	f.Add(Transfer{From: signed.From, Amount: 1, Signature: signed.Signature}.encode())
	f.Add([]byte("a b 1 2 c"))
	f.Fuzz(func(t *testing.T, tx []byte) {
		got, err := ParseTransfer(tx)
		if err != nil {
			return
		}
		if again, err := ParseTransfer(got.encode()); err != nil || again != got || got.Amount == 0 {
			t.Errorf("%+v came back as %+v, %v", got, again, err)
		}
		if got.From == signed.From && got != signed && got.isSigned(someNetwork) {
			t.Errorf("%+v is forged", got)
		}
	})
}
