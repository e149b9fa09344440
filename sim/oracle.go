package sim

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// The end of a consensus.Setup.LotteryInput: a kind, an iteration and a value.
const (
	valueSize = 33
	claimSize = 1 + 4 + valueSize
)

const wordSize = 8

// An oracle is the paper's ideal mining functionality, and its weakened forms. It
// hashes an input once for all nodes, where eligibility.Ideal hashes it for each,
// so a lost draw costs a few nanoseconds. An output follows from one word, which
// is also its proof. An oracle serves one trial, and is not safe for concurrent use.
type oracle struct {
	kind Eligibility

	input  []byte // the last one, whose digest is kept
	digest uint64
	proofs []byte // room for more, since one allocation each would cost more than the draw
}

func (*oracle) Name() string                        { return "ideal" }
func (*oracle) ProofSize() int                      { return wordSize }
func (o *oracle) NewVerifier() eligibility.Verifier { return o }

func (*oracle) PublicKey(s keys.Secret) keys.PublicKey {
	key := s.Derive("lottery/sim")
	return key[:wordSize]
}

func (*oracle) CheckKey(key keys.PublicKey) error {
	if len(key) != wordSize {
		return fmt.Errorf("the key has %d bytes, and an ideal key has %d", len(key), wordSize)
	}
	return nil
}

func (o *oracle) NewProver(s keys.Secret) eligibility.Prover {
	return o.prover(binary.BigEndian.Uint64(o.PublicKey(s)))
}

// digestOf hashes the part of the input that the draw depends on.
func (o *oracle) digestOf(input []byte) uint64 {
	if bytes.Equal(input, o.input) {
		return o.digest
	}
	o.input = append(o.input[:0], input...)
	claim := len(input) - claimSize
	switch {
	// A fixed proposer would stall a static committee with no attack at all.
	case o.kind == Static && consensus.Kind(input[claim]) != consensus.Propose:
		input = input[:claim]
	case o.kind == Static || o.kind == Round:
		input = input[:len(input)-valueSize]
	}
	sum := sha256.Sum256(input)
	o.digest = binary.BigEndian.Uint64(sum[:])
	return o.digest
}

func (o *oracle) Verify(input []byte, batch []eligibility.Entry) {
	digest := o.digestOf(input)
	for i := range batch {
		e := &batch[i]
		e.Valid, e.Output = false, eligibility.Output{}
		if o.CheckKey(e.Key) != nil || len(e.Proof) != wordSize {
			continue
		}
		word := binary.BigEndian.Uint64(e.Proof)
		if o.kind == Unverified || word == mix(digest^binary.BigEndian.Uint64(e.Key)) {
			e.Valid, e.Output = true, outputOf(word)
		}
	}
}

// An oracleProver's proof is that of its last draw, so prove before drawing again.
type oracleProver struct {
	oracle    *oracle
	key, word uint64
	prove     func() eligibility.Proof
}

func (o *oracle) prover(key uint64) *oracleProver {
	p := &oracleProver{oracle: o, key: key}
	p.prove = func() eligibility.Proof {
		if len(o.proofs) == 0 {
			o.proofs = make([]byte, 256*wordSize)
		}
		proof := o.proofs[:wordSize:wordSize]
		o.proofs = o.proofs[wordSize:]
		binary.BigEndian.PutUint64(proof, p.word)
		return proof
	}
	return p
}

func (p *oracleProver) Draw(input []byte) (eligibility.Output, func() eligibility.Proof) {
	p.word = mix(p.oracle.digestOf(input) ^ p.key)
	return outputOf(p.word), p.prove
}

// outputOf fills the half that decides a win, and the half that ranks a proposal.
func outputOf(word uint64) (out eligibility.Output) {
	binary.BigEndian.PutUint64(out[:], word)
	binary.BigEndian.PutUint64(out[16:], mix(^word))
	return out
}

// wins is eligibility.Chance.Seats for one unit of stake and the output of a word.
func wins(word uint64, chance eligibility.Chance) bool {
	scaled, _ := bits.Mul64(word, chance.Den)
	return scaled < chance.Num
}

// mix is the finalizer of SplitMix64: each bit of x flips half the bits of the result.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
