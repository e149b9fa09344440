package node

import (
	"fmt"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// archive exchanges stored decisions with peers. phase-king does without: its
// decisions have no proof, so no peer could believe them.
type archive struct{ *agreements }

func (a archive) Decided() []engine.Span { return a.store.Spans() }

func (a archive) Export(k consensus.Instance) ([]byte, error) { return a.store.Get(k) }

func (a archive) Import(first consensus.Instance, records [][]byte) error {
	var verified []genesis.Decision
	var forged error
	for i, record := range records {
		k := first + consensus.Instance(i)
		if a.store.Has(k) || !a.mayHaveBegun(k) {
			continue
		}
		d, err := a.verify(k, record)
		if err != nil {
			forged = fmt.Errorf("%w decision of instance %d: %w", consensus.ErrInvalid, k, err)
			break
		}
		a.n.vetDecision(k, d.Tickets)
		verified = append(verified, d)
	}
	if err := a.persist(verified...); err != nil {
		return err
	}
	for _, d := range verified {
		a.releaseIfStored(d.Instance)
	}
	return forged
}

func (a archive) verify(k consensus.Instance, record []byte) (d genesis.Decision, err error) {
	if err := d.UnmarshalBinary(record); err != nil {
		return d, err
	}
	if d.Instance != k {
		return d, fmt.Errorf("it is that of instance %d", d.Instance)
	}
	return d, d.VerifyWith(a.n.genesis, a.proofs)
}
