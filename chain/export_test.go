package chain

import (
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
)

// CurrentPool is the pool of the height that the driver is working on, or nil before the first.
func CurrentPool(d *Driver) *engine.Pool {
	if h := d.current.Load(); h != nil {
		return h.engine.Pool()
	}
	return nil
}

// Forge makes a sound block for the driver's height, as the validator with the secret would.
func Forge(d *Driver, secret keys.Secret, txs [][]byte) (*Block, []byte, error) {
	h := d.current.Load()
	var b *Block
	if err := h.withApp(d.life, func() (err error) {
		b, err = h.draft()
		return err
	}); err != nil {
		return nil, nil, err
	}
	lottery := d.genesis.Lottery
	_, prove := lottery.NewProver(secret).Draw(h.setup.SeedInput())
	b.Author, _ = h.setup.Roster.Find(lottery.PublicKey(secret))
	b.SeedProof, b.Txs, b.txHashes = prove(), txs, hashEach(txs)
	err := b.seal()
	return b, b.encoded, err
}
