package faulty

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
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
	txs := [][]byte{tx}
	var params []byte
	if s.tries(s.cfg.Habits.Envelopes) {
		if txs = s.envelopes(tx); tx[0]%8 == 0 {
			params = tx[:8]
		}
	}
	block := rawpeer.EncodeBlockWithParams(&h, params, txs...)
	value := consensus.HashValue(h.Hash())
	if !s.chance(s.cfg.Habits.HideBlock) {
		in.blocks[value], in.parts[value] = block, rawpeer.Parts(txs...)
	}
	if s.tries(s.cfg.Habits.FalseSketch) {
		in.sketches[value] = rawpeer.FalseSketch(block, txs, 1<<(4*s.rand.IntN(4)))
	}
	return value
}

// envelopes returns the entries of a block around the transaction. The first few are valid.
func (s *Script) envelopes(tx []byte) [][]byte {
	s.effects.Envelopes++
	barrier, tagged := rawpeer.Barrier(s.rand.Uint64()), rawpeer.Tagged(s.rand.Uint64(), tx)
	choices := [][][]byte{
		{tx, barrier}, {barrier}, {tx, tagged},
		{barrier, tx}, {tagged, tagged}, {tx, rawpeer.MalformedEnvelope(s.rand)},
		// This is valid once.
		{rawpeer.Tagged(0, []byte("always the same"))},
	}
	return choices[s.rand.IntN(len(choices))]
}
