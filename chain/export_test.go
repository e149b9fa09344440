package chain

import (
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
)

// CurrentPool is the pool of the height that the driver is working on, or nil before the first.
func CurrentPool(d *Driver) *engine.Pool {
	if e := d.heights.Engine(); e != nil {
		return e.Pool()
	}
	return nil
}

// Forge makes a sound block for the driver's height, as the validator with the secret would.
func Forge(d *Driver, secret keys.Secret, txs [][]byte) (*Block, []byte, error) {
	b := ledgertest.Draft(d.ledger, validity.NewRules(d.cfg.Genesis), secret, d.cfg.Now())
	b.Txs = txs
	err := block.Seal(b, nil)
	return b, b.Bytes(), err
}
