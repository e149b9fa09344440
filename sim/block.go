package sim

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// A Block is as much of a chain's block as its rules can tell.
type Block struct {
	Author keys.Index
	// Nonce stands for the contents, which the author may vary at will.
	Nonce uint64
	// Invalid is a block that the application refuses.
	Invalid bool
	// Missing is a block that never arrives. Any other is there when a node asks for it.
	Missing bool
}

// Build makes a block by a corrupt author, and returns its hash.
func (w *World) Build(b Block) consensus.Value {
	if !w.IsCorrupt(b.Author) {
		w.foul("build a block for node %d, which it has not corrupted", b.Author)
	}
	return w.build(b, false)
}

func (w *World) build(b Block, byHonest bool) consensus.Value {
	data := binary.BigEndian.AppendUint32(make([]byte, 0, 16), uint32(b.Author))
	data = binary.BigEndian.AppendUint64(data, b.Nonce)
	for _, flag := range [...]bool{b.Invalid, b.Missing, byHonest} {
		if data = append(data, 0); flag {
			data[len(data)-1] = 1
		}
	}
	value := consensus.HashValue(sha256.Sum256(data))
	w.blocks[value] = b
	return value
}
