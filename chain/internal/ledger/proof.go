package ledger

import (
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus"
)

// Proof shows that a block is final, to a light client that has verified the known height.
func (l *Ledger) Proof(height, known consensus.Instance) (*light.Proof, error) {
	if err := l.checkHeight(height); err != nil {
		return nil, err
	}
	if known > height {
		known = 0
	}
	p := &light.Proof{Network: l.rules.Genesis.ID()}
	var err error
	if p.Header, p.Commit, err = l.certifiedHeader(height); err != nil {
		return nil, err
	}
	for upTo, size := height, 0; ; {
		from, err := l.store.LastChange(upTo)
		if err != nil {
			return nil, err
		}
		if from <= known {
			slices.Reverse(p.Handovers)
			return p, nil
		}
		upTo = from - 1
		var h light.Handover
		if h.Header, h.Commit, err = l.certifiedHeader(upTo); err != nil {
			return nil, err
		}
		if h.Validators, err = l.Validators(from); err != nil {
			return nil, err
		}
		if size += fileSize(h); size > light.MaxProofSize && len(p.Handovers) > 0 {
			return nil, fmt.Errorf("the proof is %w: the validators changed too often between heights %d and %d for %d bytes; "+
				"verify a height in between first", block.ErrTooLarge, known, height, light.MaxProofSize)
		}
		p.Handovers = append(p.Handovers, h)
	}
}

// fileSize is at least what the handover takes of a proof's file, and a little more.
func fileSize(h light.Handover) int {
	const header, entry = 2 << 10, 100
	size := header + h.Validators.Len()*(entry+2*len(h.Validators.Key(0)))
	for _, t := range h.Commit.Tickets {
		size += entry + 2*len(t.Proof)
	}
	return size
}
