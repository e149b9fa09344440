package chain

import (
	"context"
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// Query asks the application. It sees every block of which this node has given a [Receipt],
// or if it is linearizable, any node.
func (d *Driver) Query(ctx context.Context, q Query) (Answer, error) {
	err := execution.CheckQuery(q)
	if err == nil && q.Linearizable {
		err = d.intake.Barrier(ctx)
	}
	if err != nil {
		return Answer{}, err
	}
	return d.executor.Query(ctx, q)
}

// Block returns a final block.
func (d *Driver) Block(height consensus.Instance) (*Block, error) { return d.ledger.Block(height) }

// Overview returns a final block's header and size, for far less than [Driver.Block].
func (d *Driver) Overview(height consensus.Instance) (Overview, error) {
	return d.ledger.Overview(height)
}

// Receipt tells which block holds a transaction, and what came of it. If none does, the
// error is a [NoReceiptError].
func (d *Driver) Receipt(tx consensus.Hash) (Receipt, error) { return d.intake.Receipt(tx) }

// AwaitReceipt is [Driver.Receipt], but waits for one until ctx ends or the transaction is
// dropped. It too then returns a [NoReceiptError].
func (d *Driver) AwaitReceipt(ctx context.Context, tx consensus.Hash) (Receipt, error) {
	for {
		next := d.ledger.Tip().Height + 1
		receipt, err := d.Receipt(tx)
		if none, ok := errors.AsType[*NoReceiptError](err); !ok || none.State == TxDropped || ctx.Err() != nil {
			return receipt, err
		}
		if err := d.WaitFor(ctx, next); err != nil && ctx.Err() == nil {
			return Receipt{}, err
		}
	}
}

// Receipts returns those of a block's transactions.
func (d *Driver) Receipts(height consensus.Instance) ([]Receipt, error) {
	return d.ledger.Receipts(height)
}

// Outcome returns what the application made of a block, with a result for each transaction and
// the Params of the next block. Of one that the first release stored, only the hash and the codes are known.
func (d *Driver) Outcome(height consensus.Instance) (Outcome, error) { return d.ledger.Outcome(height) }

// Validators returns those of a height, from the first to two after the last block.
func (d *Driver) Validators(height consensus.Instance) (*keys.Roster, error) {
	if first, last := d.cfg.Genesis.FirstHeight(), d.ledger.Tip().Height; height < first || height > last+2 {
		return nil, fmt.Errorf("%w: validators are known for heights %d to %d, not %d", ErrNotFound, first, last+2, height)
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
