package block

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// MaxEvidenceAge is how many heights after an offence a block may still report it, at most.
const MaxEvidenceAge consensus.Instance = 100_000

// MaxEvidence is the most evidence in one block.
const MaxEvidence = 64

// Evidence proves that a validator spoke for two blocks in one step. An honest node
// never does, even across restarts.
type Evidence struct {
	Height    consensus.Instance
	Validator keys.Index
	// Kind is Vote or Commit.
	Kind      consensus.Kind
	Iteration consensus.Iteration
	// Blocks are the two hashes, the lower first, and Proofs the ticket for each.
	Blocks [2]consensus.Hash
	Proofs [2]eligibility.Proof

	// The rest is looked up by the chain, as it stood at Height. Time is that of
	// the block there, and zero until there is one.
	Key               keys.PublicKey
	Stake, TotalStake keys.Stake
	Time              time.Time
}

func (e Evidence) String() string {
	return fmt.Sprintf("validator %d (%.16s) sent a %s for both %.16s and %.16s in iteration %d of height %d",
		e.Validator, e.Key.String(), e.Kind, e.Blocks[0].String(), e.Blocks[1].String(), e.Iteration, e.Height)
}

// Size is what the evidence takes of a block, in bytes.
func (e Evidence) Size() int { return len(e.appendTo(nil)) }

func (e Evidence) appendTo(b []byte) []byte {
	b = wire.AppendUint(wire.AppendUint(b, e.Height), e.Validator)
	b = wire.AppendUint(append(b, byte(e.Kind)), e.Iteration)
	for i := range e.Blocks {
		b = wire.AppendBytes(append(b, e.Blocks[i][:]...), e.Proofs[i])
	}
	return b
}

func readEvidence(r *wire.Reader) Evidence {
	e := Evidence{
		Height: readHeight(r), Validator: keys.Index(r.Uint(math.MaxUint32)),
		Kind: consensus.Kind(r.Byte()), Iteration: consensus.Iteration(r.Uint(math.MaxUint32)),
	}
	for i := range e.Blocks {
		e.Blocks[i], e.Proofs[i] = readHash(r), slices.Clone(r.Bytes(maxProofSize))
	}
	return e
}
