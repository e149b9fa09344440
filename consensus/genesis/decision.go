package genesis

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/jsonfile"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

const (
	decisionVersion = 1
	// MaxDecisionSize is the limit on a decision as JSON, in bytes.
	MaxDecisionSize = 32 << 20
)

// ErrNoProof is what [Decision.Verify] says of phase-king.
var ErrNoProof = errors.New("phase-king makes no certificate, so its decisions cannot be proved to others")

// A Decision is the outcome of one instance of a binary protocol, with its proof.
// As JSON it is the file that `peer verify` reads; its binary form is what peers
// store and send.
type Decision struct {
	Network   consensus.Hash
	Protocol  eligibility.Protocol
	Instance  consensus.Instance
	Value     consensus.Bit
	Iteration consensus.Iteration
	// Tickets are the Commits for Value in Iteration. phase-king has none.
	Tickets []consensus.Ticket
}

// Decision gives the outcome of one of the network's instances its lasting form.
func (g *Genesis) Decision(instance consensus.Instance, value consensus.Bit, iteration consensus.Iteration, commits []consensus.Ticket) Decision {
	bySender := func(a, b consensus.Ticket) int { return cmp.Compare(a.Sender, b.Sender) }
	return Decision{g.id, g.Protocol(), instance, value, iteration, slices.SortedFunc(slices.Values(commits), bySender)}
}

// Certificate is the certificate of Commits that the decision claims to hold.
func (d Decision) Certificate() consensus.Certificate {
	claim := consensus.Claim{Kind: consensus.Commit, Iteration: d.Iteration, Value: consensus.BitValue(d.Value)}
	return consensus.Certificate{Claim: claim, Tickets: d.Tickets}
}

// Verify returns nil if the network of g decided d. Any other error than
// [ErrNoProof] wraps [consensus.ErrInvalid].
func (d Decision) Verify(g *Genesis) error { return d.VerifyWith(g, g.Lottery.NewVerifier()) }

// VerifyWith is [Decision.Verify] with a verifier of g's lottery that the caller
// keeps, which is faster over many decisions.
func (d Decision) VerifyWith(g *Genesis, proofs eligibility.Verifier) error {
	switch {
	case d.Network != g.id:
		return fmt.Errorf("%w decision: it is of the network %s, and the genesis of %s", consensus.ErrInvalid, d.Network, g.id)
	case d.Protocol != g.Protocol() || d.Protocol == eligibility.Chain:
		return fmt.Errorf("%w decision: it is a bit agreed by %.20q, and the network runs %s", consensus.ErrInvalid, d.Protocol, g.Protocol())
	case d.Value > 1:
		return fmt.Errorf("%w decision: %d is not a bit", consensus.ErrInvalid, d.Value)
	case d.Protocol == eligibility.PhaseKing:
		return ErrNoProof
	}
	_, err := consensus.Verifier{Setup: g.Setup(d.Instance), Proofs: proofs}.Certificate(d.Certificate())
	return err
}

// AppendBinary appends a version, the network, the protocol, the instance and the certificate.
func (d Decision) AppendBinary(b []byte) ([]byte, error) {
	b = append(append(b, decisionVersion), d.Network[:]...)
	b = wire.AppendBytes(b, []byte(d.Protocol))
	return d.Certificate().AppendBinary(wire.AppendUint(b, d.Instance))
}

// MarshalBinary is [Decision.AppendBinary] into new memory.
func (d Decision) MarshalBinary() ([]byte, error) { return d.AppendBinary(nil) }

// UnmarshalBinary reads what AppendBinary wrote. It verifies nothing.
func (d *Decision) UnmarshalBinary(data []byte) error {
	r := wire.NewReader(data)
	r.Version("a decision", decisionVersion)
	var read Decision
	copy(read.Network[:], r.Fixed(len(read.Network)))
	read.Protocol = eligibility.Protocol(r.Bytes(maxNameSize))
	read.Instance = consensus.Instance(r.Uint(math.MaxUint64))
	var commits consensus.Certificate
	if err := cmp.Or(r.Err(), commits.UnmarshalBinary(r.Fixed(r.Len()))); err != nil {
		return err
	}
	bit, ok := commits.Claim.Value.Bit()
	if !ok || commits.Claim.Kind != consensus.Commit {
		return fmt.Errorf("%w: a decision holds Commits for a bit, not %s", wire.ErrMalformed, commits.Claim)
	}
	read.Value, read.Iteration, read.Tickets = bit, commits.Claim.Iteration, commits.Tickets
	*d = read
	return nil
}

type decisionFile struct {
	Version   int                  `json:"version"`
	Network   consensus.Hash       `json:"network_id"`
	Protocol  eligibility.Protocol `json:"protocol"`
	Instance  consensus.Instance   `json:"instance"`
	Value     consensus.Bit        `json:"value"`
	Iteration consensus.Iteration  `json:"iteration"`
	Tickets   []ticketFile         `json:"commits"`
	Note      string               `json:"note,omitempty"`
}

type ticketFile struct {
	Sender keys.Index `json:"sender"`
	Proof  hexBytes   `json:"proof"`
}

// MarshalJSON writes the decision's file.
func (d Decision) MarshalJSON() ([]byte, error) {
	f := decisionFile{decisionVersion, d.Network, d.Protocol, d.Instance, d.Value, d.Iteration, make([]ticketFile, len(d.Tickets)), ""}
	for i, t := range d.Tickets {
		f.Tickets[i] = ticketFile{t.Sender, hexBytes(t.Proof)}
	}
	if d.Protocol == eligibility.PhaseKing {
		f.Note = ErrNoProof.Error()
	}
	return jsonfile.Encode(f)
}

// UnmarshalJSON reads a decision's file, and refuses any key that no proof would
// cover. It verifies nothing.
func (d *Decision) UnmarshalJSON(data []byte) error {
	var f decisionFile
	text, err := decode(data, MaxDecisionSize, decisionVersion, &f)
	switch {
	case err != nil:
		return err
	case f.Value > 1:
		return jsonfile.At(text, "value", fmt.Errorf("%d is not a bit", f.Value))
	case len(f.Tickets) > consensus.MaxTickets:
		return jsonfile.At(text, "commits", fmt.Errorf("%d are over the limit of %d", len(f.Tickets), consensus.MaxTickets))
	case f.Note != "" && f.Protocol != eligibility.PhaseKing:
		return jsonfile.At(text, "note", errors.New("only a decision of phase-king has one"))
	}
	*d = Decision{f.Network, f.Protocol, f.Instance, f.Value, f.Iteration, nil}
	for _, t := range f.Tickets {
		d.Tickets = append(d.Tickets, consensus.Ticket{Sender: t.Sender, Proof: eligibility.Proof(t.Proof)})
	}
	return nil
}

type hexBytes []byte

func (h hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	if *h, err = hex.AppendDecode(nil, text); err != nil {
		return errors.New("pairs of hexadecimal digits are expected")
	}
	return nil
}
