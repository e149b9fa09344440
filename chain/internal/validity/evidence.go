package validity

import (
	"errors"
	"slices"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

// An Offence is what evidence proves. A validator answers for one at each height.
type Offence struct {
	Height    consensus.Instance
	Validator keys.Index
}

// OffenceOf is the one that the evidence proves.
func OffenceOf(e block.Evidence) Offence { return Offence{e.Height, e.Validator} }

// EvidenceOf makes evidence of a sender's two tickets for different blocks.
func EvidenceOf(setup *consensus.Setup, first, second consensus.Verified) block.Evidence {
	if first.Claim().Compare(second.Claim()) > 0 {
		first, second = second, first
	}
	e := block.Evidence{Height: setup.Instance, Validator: first.Sender(), Kind: first.Claim().Kind, Iteration: first.Claim().Iteration}
	for i, v := range []consensus.Verified{first, second} {
		e.Blocks[i], _ = v.Claim().Value.Hash()
		e.Proofs[i] = v.Ticket().Proof
	}
	NameOffender(&e, setup.Roster)
	return e
}

// NameOffender fills in the key and the stakes, from the roster of the evidence's height.
func NameOffender(e *block.Evidence, roster *keys.Roster) {
	e.Key, e.Stake, e.TotalStake = slices.Clone(roster.Key(e.Validator)), roster.Stake(e.Validator), roster.Total()
}

// CheckEvidence verifies the tickets, with the verifier of the evidence's height.
func CheckEvidence(e block.Evidence, v consensus.Verifier) error {
	if e.Kind != consensus.Vote && e.Kind != consensus.Commit || slices.Compare(e.Blocks[0][:], e.Blocks[1][:]) >= 0 {
		return errors.New("it is not of two Votes or two Commits for different blocks, in order")
	}
	for i, hash := range e.Blocks {
		claim := consensus.Claim{Kind: e.Kind, Iteration: e.Iteration, Value: consensus.HashValue(hash)}
		if _, err := v.Tickets(claim, []consensus.Ticket{{Sender: e.Validator, Proof: e.Proofs[i]}}); err != nil {
			return err
		}
	}
	return nil
}

// shortEvidenceAge is that of genesis version 2. A node must keep the headers of so many blocks,
// and evidence comes from tickets that nodes hold only while their height is recent.
const shortEvidenceAge = 1000

// EvidenceAge is how many heights after an offence a block may still report it.
func (r Rules) EvidenceAge() consensus.Instance {
	if r.Genesis.Version >= genesis.Version2 {
		return shortEvidenceAge
	}
	return block.MaxEvidenceAge
}

// Reportable reports whether a block at the height may hold the evidence.
func (r Rules) Reportable(e block.Evidence, height consensus.Instance) bool {
	return e.Height >= r.Genesis.FirstHeight() && e.Height < height && height-e.Height <= r.EvidenceAge()
}
