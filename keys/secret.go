package keys

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
)

const (
	seedSize = 32
	hidden   = "[secret]"
)

// A Secret is the seed from which a node's private keys are derived. It shows
// as "[secret]" through fmt, slog and JSON. The zero Secret holds no seed.
type Secret struct {
	_ [0]func() // == would compare addresses.
	// fmt calls no methods on an unexported field of a caller's struct, but
	// under every verb it prints a pointer to a string as an address.
	seed *string
	role Role
}

// Generate makes a Secret from the operating system's randomness.
func Generate() Secret {
	var seed [seedSize]byte
	_, _ = rand.Read(seed[:]) // It never returns an error.
	return FromSeed(seed)
}

// FromSeed makes the same Secret from the same seed.
func FromSeed(seed [32]byte) Secret {
	return Secret{seed: new(string(seed[:]))}
}

// IsZero reports whether s is the zero Secret.
func (s Secret) IsZero() bool { return s.seed == nil }

// Derive returns the key for one purpose, which tells nothing about the seed or
// about the keys for other purposes. It panics on the zero Secret, since any
// key that it returned would be known to everyone.
//
// The exception is the role of a Secret from [Import], whose key is the seed itself.
func (s Secret) Derive(purpose string) [32]byte {
	if s.IsZero() {
		panic("keys: the zero Secret holds no seed; use Generate, FromSeed or Load")
	}
	seed, domain := []byte(*s.seed), "tombola/derive/1/"
	if s.role != "" {
		if purpose == s.role.purpose() {
			return [seedSize]byte(seed)
		}
		domain = "tombola/derive/2/" + string(s.role) + "/"
	}
	mac := hmac.New(sha256.New, seed)
	mac.Write([]byte(domain + purpose))
	return [32]byte(mac.Sum(nil))
}

// Format hides the seed from package fmt.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, hidden) }

// LogValue hides the seed from package slog.
func (Secret) LogValue() slog.Value { return slog.StringValue(hidden) }

// MarshalText hides the seed from encoders. Only [Save] writes it out.
func (Secret) MarshalText() ([]byte, error) { return []byte(hidden), nil }
