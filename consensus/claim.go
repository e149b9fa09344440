package consensus

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"strings"
)

// An Instance numbers one run of a protocol. In a chain it is the height.
type Instance uint64

// An Iteration counts from 1. Terminate and Send belong to none, and use 0.
type Iteration uint32

// A Bit is 0 or 1.
type Bit uint8

// A Hash is a SHA-256 digest: of a block, of a genesis, or a height's seed.
type Hash [32]byte

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText writes the hash in hexadecimal.
func (h Hash) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText reads 64 hexadecimal digits.
func (h *Hash) UnmarshalText(text []byte) error {
	b, err := hex.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(b) != len(h) {
		return fmt.Errorf("%.80q is not a hash of 64 hexadecimal digits", text)
	}
	*h = Hash(b)
	return nil
}

// A Value is what nodes agree on: a bit or a block's hash. The zero Value is no value.
type Value struct {
	form valueForm
	hash Hash
}

type valueForm uint8

const (
	formNone valueForm = iota
	formZero
	formOne
	formHash
)

// BitValue is b as a Value. Any b but 0 counts as 1.
func BitValue(b Bit) Value { return Value{form: formZero + valueForm(min(b, 1))} }

// HashValue is h as a Value.
func HashValue(h Hash) Value { return Value{form: formHash, hash: h} }

// IsZero reports whether v is no value.
func (v Value) IsZero() bool { return v.form == formNone }

// Bit returns the value if it is a bit.
func (v Value) Bit() (Bit, bool) {
	if v.form == formOne {
		return 1, true
	}
	return 0, v.form == formZero
}

// Hash returns the value if it is a hash.
func (v Value) Hash() (Hash, bool) { return v.hash, v.form == formHash }

func (v Value) opposite() Value {
	b, _ := v.Bit()
	return BitValue(1 - b)
}

func (v Value) String() string {
	if v.form == formHash {
		return v.hash.String()
	}
	return [...]string{"-", "0", "1"}[v.form]
}

// A Kind is the type of a message.
type Kind uint8

// The kinds, in the order in which an iteration uses them.
const (
	Send Kind = iota + 1 // a broadcast's sender gives its bit
	Status
	Input
	Propose
	Vote
	Commit
	Terminate

	// These are proved but never tallied.
	kindBind Kind = 0x40 // ties a block to a Propose ticket, which names none
	kindSeed Kind = 0x41 // an author's share of the next seed
)

func (k Kind) String() string {
	if k < Send || k > Terminate {
		return fmt.Sprintf("kind(%d)", uint8(k))
	}
	return [...]string{"send", "status", "input", "propose", "vote", "commit", "terminate"}[k-Send]
}

// A Claim is what a message says. A ticket is good for one claim alone. Machines
// also use a claim to name its certificate, and the zero Claim for none.
type Claim struct {
	Kind      Kind
	Iteration Iteration
	Value     Value
}

// IsZero reports whether c names nothing.
func (c Claim) IsZero() bool { return c.Kind == 0 }

func (c Claim) String() string {
	return fmt.Sprintf("%s(%d, %.8s)", c.Kind, c.Iteration, c.Value.String())
}

// Compare orders claims by iteration, then kind, then value.
func (c Claim) Compare(d Claim) int {
	return cmp.Or(cmp.Compare(c.Iteration, d.Iteration), cmp.Compare(c.Kind, d.Kind),
		cmp.Compare(c.Value.form, d.Value.form), strings.Compare(string(c.Value.hash[:]), string(d.Value.hash[:])))
}

// outranks orders certificates: none, then Inputs, then Votes by iteration.
func (c Claim) outranks(d Claim) bool { return c.level() > d.level() }

func (c Claim) level() uint64 {
	switch c.Kind {
	case Input:
		return 1
	case Vote:
		return 1 + uint64(c.Iteration)
	default:
		return 0
	}
}
