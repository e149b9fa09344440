package faulty

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/internal/wire"
)

// build makes a new block of the key's, which leaves out every client's transaction. Some
// are small enough to travel with their proposals.
func (s *Script) build(in *instance, key signer) consensus.Value {
	h := *in.draft
	_, prove := key.prover.Draw(in.setup.SeedInput())
	h.Author, h.SeedProof = key.index, prove()
	if now := time.Now(); now.After(h.Time) {
		h.Time = now
	}
	if s.chance(s.cfg.Habits.Misdate) {
		off := float64(2*time.Minute) * math.Pow(1000, -s.rand.Float64())
		h.Time = h.Time.Add(time.Duration(math.Copysign(off, s.rand.NormFloat64())))
	}
	tx := binary.BigEndian.AppendUint64(nil, s.rand.Uint64())
	if s.chance(0.5) {
		tx = append(tx, make([]byte, min(rawpeer.MaxInlineBlock, s.cfg.Genesis.Chain.MaxTxSize-len(tx)))...)
	}
	block := encodeBlock(&h, tx)
	if s.chance(s.cfg.Habits.HideBlock) {
		block = nil
	}
	value := consensus.HashValue(h.Hash())
	in.blocks[value] = block
	return value
}

// encodeBlock completes the header, and writes a block of version 1 with one transaction,
// no signers and no evidence. Package chain exports no way to make a block.
func encodeBlock(h *chain.Header, tx []byte) []byte {
	noCommit, _ := consensus.Certificate{}.AppendBinary(nil) // only tickets can fail to encode
	extras, txHash := wire.AppendUint(wire.AppendBytes(nil, noCommit), 0), chain.TxHash(tx)
	h.TxsHash = sha256.Sum256(slices.Concat([]byte("tombola/txs/1"), txHash[:]))
	h.ExtrasHash = sha256.Sum256(slices.Concat([]byte("tombola/extras/1"), extras))

	b := binary.BigEndian.AppendUint64(wire.AppendUint([]byte{1}, h.Height), uint64(h.Time.UnixNano()))
	b = slices.Concat(wire.AppendUint(b, h.Author),
		h.Parent[:], h.Seed[:], h.Validators[:], h.NextValidators[:], h.ResultsHash[:], h.TxsHash[:], h.ExtrasHash[:])
	b = wire.AppendBytes(wire.AppendBytes(b, h.SeedProof), h.AppHash)
	return wire.AppendBytes(wire.AppendUint(wire.AppendBytes(b, extras), 1), tx)
}
