package chain

import (
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

// A Proof shows that a block is final. As JSON it is the file that `peer verify` reads.
type Proof struct {
	// Network is the id of the genesis.
	Network consensus.Hash
	Header  Header
	// Commit is the certificate of Commits for the header.
	Commit consensus.Certificate
	// Handovers lead from validators that are known to those of the header, the oldest first.
	Handovers []Handover
}

// A Handover is the last block of one validator set, and the set that it names next.
type Handover struct {
	Header     Header
	Commit     consensus.Certificate
	Validators *keys.Roster
}

// Verify returns nil if the network of g made the block final. An error wraps
// [consensus.ErrInvalid].
func (p *Proof) Verify(g *genesis.Genesis) error { return NewVerifier(g).Verify(p) }
