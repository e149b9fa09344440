package chain

import (
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// EvidenceAge is how many heights after an offence a block of the network may still report it.
func EvidenceAge(g *genesis.Genesis) consensus.Instance {
	return validity.Rules{Genesis: g}.EvidenceAge()
}
