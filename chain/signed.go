package chain

import (
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// Signed reports whether the key wrote a stored block, or has a ticket in its certificate.
func (d *Driver) Signed(height consensus.Instance, key keys.PublicKey) (bool, error) {
	return d.ledger.Signed(height, key)
}
