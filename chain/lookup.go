package chain

import (
	"context"
	"fmt"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// Query asks the application. It sees every block of which a [Receipt] has told.
func (d *Driver) Query(ctx context.Context, q Query) (Answer, error) { return d.executor.Query(ctx, q) }

// Block returns a final block.
func (d *Driver) Block(height consensus.Instance) (*Block, error) { return d.ledger.Block(height) }

// Receipt tells which block holds a transaction. Of the result it has only the code.
func (d *Driver) Receipt(tx consensus.Hash) (Receipt, error) { return d.ledger.Receipt(tx) }

// Validators returns those of a height, from 1 to two after the last block.
func (d *Driver) Validators(height consensus.Instance) (*keys.Roster, error) {
	if last := d.ledger.Tip().Height; height == 0 || height > last+2 {
		return nil, fmt.Errorf("%w: validators are known for heights 1 to %d, not %d", ErrNotFound, last+2, height)
	}
	return d.ledger.Validators(height)
}

// Proof shows that a block is final to one who has only the genesis.
func (d *Driver) Proof(height consensus.Instance) (*Proof, error) { return d.ProofSince(height, 0) }

// ProofSince is [Driver.Proof] for a [Verifier] whose Height is known. It leaves out
// the handovers that the verifier has seen. If the rest would take the proof over
// [MaxProofSize], the error wraps [ErrTooLarge]: ask for a lower height first.
func (d *Driver) ProofSince(height, known consensus.Instance) (*Proof, error) {
	return d.ledger.Proof(height, known)
}

// Evidence returns the latest 1,024 offences that the node has seen since it
// started, on the network or in blocks, the oldest first.
func (d *Driver) Evidence() []Evidence { return d.evidence.All() }
