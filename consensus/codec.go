package consensus

import (
	"errors"
	"math"
	"slices"

	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// These encodings carry no version. They are parts of larger formats, which do.

const (
	// MaxTickets is the most that one encoded certificate holds.
	MaxTickets = 1 << 16
	// MaxBlockSize is the most that any network may allow an encoded block.
	MaxBlockSize = 32 << 20

	maxProofSize = 255
	// maxSenderSize is the longest varint of a place in a roster.
	maxSenderSize = 4
)

// AppendBinary appends the claim: kind, iteration, value.
func (c Claim) AppendBinary(b []byte) ([]byte, error) { return c.appendTo(b), nil }

// UnmarshalBinary reads what AppendBinary wrote.
func (c *Claim) UnmarshalBinary(data []byte) error {
	r := wire.NewReader(data)
	*c = readClaim(r)
	return r.Finish()
}

func (c Claim) appendTo(b []byte) []byte {
	b = wire.AppendUint(append(b, byte(c.Kind)), c.Iteration)
	b = append(b, byte(c.Value.form))
	if c.Value.form == formHash {
		b = append(b, c.Value.hash[:]...)
	}
	return b
}

func readClaim(r *wire.Reader) Claim {
	c := Claim{Kind: Kind(r.Uint(uint64(Terminate))), Iteration: Iteration(r.Uint(math.MaxUint32))}
	c.Value.form = valueForm(r.Uint(uint64(formHash)))
	if c.Value.form == formHash {
		copy(c.Value.hash[:], r.Fixed(len(Hash{})))
	}
	return c
}

// AppendBinary appends the claim, the number of tickets, the length of their
// proofs, and each sender with its proof.
func (c Certificate) AppendBinary(b []byte) ([]byte, error) {
	if len(c.Tickets) > MaxTickets {
		return nil, errors.New("a certificate has too many tickets to encode")
	}
	b = wire.AppendUint(c.Claim.appendTo(b), len(c.Tickets))
	if len(c.Tickets) == 0 {
		return b, nil
	}
	size := len(c.Tickets[0].Proof)
	b = slices.Grow(wire.AppendUint(b, size), len(c.Tickets)*(maxSenderSize+min(size, maxProofSize)))
	for _, t := range c.Tickets {
		if len(t.Proof) != size || size > maxProofSize {
			return nil, errors.New("a certificate's proofs differ in length, or are too long")
		}
		b = append(wire.AppendUint(b, t.Sender), t.Proof...)
	}
	return b, nil
}

// UnmarshalBinary reads what AppendBinary wrote. It verifies nothing.
func (c *Certificate) UnmarshalBinary(data []byte) error {
	r := wire.NewReader(append([]byte(nil), data...))
	*c = readCertificate(r)
	return r.Finish()
}

func readCertificate(r *wire.Reader) Certificate {
	c := Certificate{Claim: readClaim(r)}
	n := r.Count(MaxTickets, 1)
	if n == 0 {
		return c
	}
	size := int(r.Uint(maxProofSize))
	c.Tickets = make([]Ticket, 0, min(n, r.Len()/(1+size)))
	for ; n > 0 && r.Err() == nil; n-- {
		c.Tickets = append(c.Tickets, Ticket{Sender: keys.Index(r.Uint(math.MaxUint32)), Proof: r.Fixed(size)})
	}
	return c
}
