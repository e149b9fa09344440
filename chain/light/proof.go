// Package light verifies that blocks are final, from the genesis and proofs alone. It
// links no store, engine or libp2p, so it suits wallets, bridges and browsers.
//
// A [Proof] is checked on its own by [Proof.Verify]. A [Verifier] follows a chain from proof
// to proof, across changes of validators.
package light

import (
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

// A Proof shows that a block is final. As JSON it is the file that `peer verify` reads.
type Proof struct {
	// Network is the id of the genesis.
	Network consensus.Hash
	Header  block.Header
	// Commit is the certificate of Commits for the header.
	Commit consensus.Certificate
	// Handovers lead from validators that are known to those of the header, the oldest first.
	Handovers []Handover
}

// A Handover is the last block of one validator set, and the set that it names next.
type Handover struct {
	Header     block.Header
	Commit     consensus.Certificate
	Validators *keys.Roster
}

// Verify returns nil if the network of g made the block final. An error wraps
// [consensus.ErrInvalid].
func (p *Proof) Verify(g *genesis.Genesis) error { return NewVerifier(g).Verify(p) }
