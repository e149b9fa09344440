package block

import (
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

// A Stub is a block with the hashes of its entries in their place. It has all that the rules
// for later blocks look back at.
type Stub struct {
	Header
	Evidence []Evidence
	Entries  []consensus.Hash
}

// AppendStub appends the stub of a block that has been decoded or sealed. It begins as the block does.
func AppendStub(b, encoded []byte) []byte {
	head, entries := Split(encoded)
	b = append(b, head...)
	for _, entry := range entries {
		hash := TxHash(entry)
		b = append(b, hash[:]...)
	}
	return b
}

// DecodeStub makes sure that the header covers every byte.
func DecodeStub(data []byte) (Stub, error) {
	r := wire.NewReader(data)
	s := Stub{Header: readHeader(r)}
	extras := r.Bytes(len(data))
	for r.Len() > 0 && len(s.Entries) < MaxTxs {
		s.Entries = append(s.Entries, readHash(r))
	}
	if err := r.Finish(); err != nil {
		return Stub{}, err
	}
	if hashOfTxs(s.Entries) != s.TxsHash || hashOfExtras(extras) != s.ExtrasHash {
		return Stub{}, errContents
	}
	var b Block
	err := b.readExtras(extras)
	s.Evidence = b.Evidence
	return s, err
}
