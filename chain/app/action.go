package app

import (
	"crypto/rand"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// An Action is one thing that a client wants done. A chain applies it once, however often
// and to however many nodes it is sent, within the time that the genesis looks back.
type Action struct {
	Tx []byte
	// Key, if it is not empty, makes it another action than the same bytes with no key or a
	// different one. It has at most 128 bytes, and needs genesis version 2. The application
	// never sees it.
	Key string
}

// Again returns a new action with the bytes, whether or not they were applied before. To
// retry it after a time-out, send the same Action.
func Again(tx []byte) Action { return Action{Tx: tx, Key: rand.Text()} }

// Hash names the action on a network of that version. With no key it is the SHA-256 of the
// bytes, unless they begin as an envelope does.
func (a Action) Hash(version genesis.Version) consensus.Hash {
	if version < genesis.Version2 {
		return block.TxHash(a.Tx)
	}
	return block.TxHash(block.Enclose(a.Tx, a.Key))
}
