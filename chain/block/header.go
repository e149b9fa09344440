package block

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

const (
	blockVersion = 1
	headerDomain = "tombola/header/1"

	// MaxAppHashSize is the longest hash of an application's state, in bytes.
	MaxAppHashSize = 256
	maxProofSize   = 255
)

// A Header commits to a block, to the chain before it and to the validators after it.
type Header struct {
	Height consensus.Instance
	// Time is the author's, and later than the parent's.
	Time time.Time
	// Parent is the hash of the block before, or at height 1 the id of the genesis.
	Parent consensus.Hash
	// Author is a place among this height's validators.
	Author keys.Index
	// Seed enters each draw of this height. SeedProof is the author's draw on it,
	// which gives the next.
	Seed      consensus.Hash
	SeedProof eligibility.Proof
	// Validators and NextValidators are the hashes of the rosters of this height
	// and the next.
	Validators, NextValidators consensus.Hash
	// AppHash is the application's state after the parent. ResultsHash covers the
	// parent's results and validator changes.
	AppHash     []byte
	ResultsHash consensus.Hash
	// TxsHash covers the transactions, and ExtrasHash the last commit, the evidence and the Params.
	TxsHash, ExtrasHash consensus.Hash
}

// Hash names the block. It is the value on which validators vote.
func (h *Header) Hash() consensus.Hash {
	return sha256.Sum256(h.appendTo(append(make([]byte, 0, 512), headerDomain...)))
}

// IsEmpty reports a block with no transactions and no barriers.
func (h *Header) IsEmpty() bool { return h.TxsHash == hashOfTxs(nil) }

func (h *Header) hashes() [7]*consensus.Hash {
	return [...]*consensus.Hash{&h.Parent, &h.Seed, &h.Validators, &h.NextValidators, &h.ResultsHash, &h.TxsHash, &h.ExtrasHash}
}

func (h *Header) appendTo(b []byte) []byte {
	b = wire.AppendUint(append(b, blockVersion), h.Height)
	b = binary.BigEndian.AppendUint64(b, uint64(h.Time.UnixNano()))
	b = wire.AppendUint(b, h.Author)
	for _, hash := range h.hashes() {
		b = append(b, hash[:]...)
	}
	return wire.AppendBytes(wire.AppendBytes(b, h.SeedProof), h.AppHash)
}

// DecodeHeader reads the header of an encoded block, and no further.
func DecodeHeader(data []byte) (Header, error) {
	r := wire.NewReader(data)
	header := readHeader(r)
	return header, r.Err()
}

func readHeader(r *wire.Reader) (h Header) {
	r.Version("a block", blockVersion)
	h.Height = readHeight(r)
	var nanos [8]byte
	copy(nanos[:], r.Fixed(len(nanos)))
	h.Time = time.Unix(0, int64(binary.BigEndian.Uint64(nanos[:]))).UTC()
	h.Author = keys.Index(r.Uint(math.MaxUint32))
	for _, hash := range h.hashes() {
		*hash = readHash(r)
	}
	// Copies, so that a header that is kept does not keep its block.
	h.SeedProof = append(eligibility.Proof{}, r.Bytes(maxProofSize)...)
	h.AppHash = append([]byte{}, r.Bytes(MaxAppHashSize)...)
	return h
}

func readHeight(r *wire.Reader) consensus.Instance { return consensus.Instance(r.Uint(math.MaxInt64)) }

func readHash(r *wire.Reader) (hash consensus.Hash) {
	copy(hash[:], r.Fixed(len(hash)))
	return hash
}
