package consensus

import (
	"fmt"

	"github.com/tombola-bft/tombola/internal/wire"
)

const recordVersion = 1

// A Record is what a node must remember of one action through a crash.
type Record struct {
	// Attempt is the claim attempted; it is zero if the node entered an iteration.
	Attempt Claim
	// Certificate is the lock of a Commit, or what an iteration was entered on.
	Certificate Certificate
	// Block is the block that a chain's attempt names, so that a locked
	// block outlives a restart of every node. The caller fills it in.
	Block []byte
}

// RecordOf returns the record that must be durable before the action is performed.
func RecordOf(action Action, held *Tally) (Record, bool) {
	var r Record
	switch a := action.(type) {
	case Enter:
		r.Certificate, _ = held.Certificate(a.On)
	case Attempt:
		// A synchronous node that restarts abstains, and needs no lock.
		if r.Attempt = a.Claim; a.Claim.Kind == Commit && !held.setup.Synchronous() {
			r.Certificate, _ = held.Certificate(a.Attached)
		}
	default:
		return r, false
	}
	return r, true
}

// Restore rebuilds a node from its records, in the order written. The tally gets
// the journaled certificates back. The caller should then draw again for each
// attempt, which gives the same tickets, and send them.
func Restore(verifier Verifier, node Node, records []Record) (Machine, *Tally, error) {
	machine, held := NewMachine(verifier.Setup, node), NewTally(verifier.Setup)
	for i, r := range records {
		var err error
		if !r.Attempt.IsZero() {
			err = verifier.Setup.Check(r.Attempt)
		}
		if err == nil && (r.Attempt.IsZero() || !r.Certificate.Claim.IsZero()) {
			var tickets []Verified
			tickets, err = verifier.Certificate(r.Certificate)
			held.AddCertificate(tickets)
		}
		if err != nil {
			return nil, nil, fmt.Errorf("journal record %d does not belong to instance %d: %w", i+1, verifier.Setup.Instance, err)
		}
		machine.recall(r)
	}
	return machine, held, nil
}

// AppendBinary appends a version, the attempt, the certificate and the block.
func (r Record) AppendBinary(b []byte) ([]byte, error) {
	if len(r.Block) > MaxBlockSize {
		return nil, fmt.Errorf("a block of %d bytes is over the limit of %d", len(r.Block), MaxBlockSize)
	}
	b, err := r.Certificate.AppendBinary(r.Attempt.appendTo(append(b, recordVersion)))
	if err != nil {
		return nil, err
	}
	return wire.AppendBytes(b, r.Block), nil
}

// UnmarshalBinary reads what AppendBinary wrote.
func (r *Record) UnmarshalBinary(data []byte) error {
	in := wire.NewReader(append([]byte(nil), data...))
	in.Version("a journal record", recordVersion)
	*r = Record{Attempt: readClaim(in), Certificate: readCertificate(in)}
	if block := in.Bytes(MaxBlockSize); len(block) > 0 {
		r.Block = block
	}
	return in.Finish()
}
