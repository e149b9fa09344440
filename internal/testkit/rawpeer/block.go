package rawpeer

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

// EncodeBlock completes the header, and writes a block with no signers and no evidence.
// Package chain exports no way to make one.
func EncodeBlock(h *chain.Header, txs ...[]byte) []byte { return EncodeBlockWithParams(h, nil, txs...) }

// EncodeBlockWithParams has the block carry an application's parameters too.
func EncodeBlockWithParams(h *chain.Header, params []byte, txs ...[]byte) []byte {
	noCommit, _ := consensus.Certificate{}.AppendBinary(nil) // only tickets can fail to encode
	extras, hashes := wire.AppendUint(wire.AppendBytes(nil, noCommit), 0), []byte("tombola/txs/1")
	if params != nil {
		extras = wire.AppendBytes(extras, params)
	}
	for _, tx := range txs {
		hash := chain.TxHash(tx)
		hashes = append(hashes, hash[:]...)
	}
	h.TxsHash, h.ExtrasHash = sha256.Sum256(hashes), sha256.Sum256(append([]byte("tombola/extras/1"), extras...))

	b := binary.BigEndian.AppendUint64(wire.AppendUint([]byte{1}, h.Height), uint64(h.Time.UnixNano()))
	b = slices.Concat(wire.AppendUint(b, h.Author),
		h.Parent[:], h.Seed[:], h.Validators[:], h.NextValidators[:], h.ResultsHash[:], h.TxsHash[:], h.ExtrasHash[:])
	b = wire.AppendBytes(wire.AppendBytes(b, h.SeedProof), h.AppHash)
	return appendList(wire.AppendBytes(b, extras), txs)
}

// FalseSketch has the head of a block that holds txs, and then names so many
// transactions that nobody holds.
func FalseSketch(block []byte, txs [][]byte, named int) []byte {
	head := block[:len(block)-len(appendList(nil, txs))]
	b := wire.AppendUint(wire.AppendBytes([]byte{1}, head), named)
	b = append(b, make([]byte, (named+7)/8)...)
	for i := range named {
		b = binary.BigEndian.AppendUint32(append(b, 0, 0), uint32(i))
	}
	return b
}

// Parts is the answer that gives a block's missing transactions.
func Parts(txs ...[]byte) []byte {
	b := []byte{1}
	for _, tx := range txs {
		b = wire.AppendBytes(b, tx)
	}
	return b
}
