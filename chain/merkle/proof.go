package merkle

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	ics23 "github.com/cosmos/ics23/go"

	"github.com/tombola-bft/tombola/consensus"
)

// MaxProofSize is the limit on a proof, in bytes. One of absence holds two other entries.
const MaxProofSize = 2*(MaxKeySize+MaxValueSize) + 64<<10

// ErrFalseProof is wrapped by every error of [Verify].
var ErrFalseProof = errors.New("the proof does not hold")

// Prove returns an ICS-23 CommitmentProof that the key has its value, or that it has none.
func (v View) Prove(key []byte) ([]byte, error) {
	rank, found := v.root.rank(pathOf(key))
	var proof ics23.CommitmentProof
	var err error
	if found != nil {
		exists := new(ics23.CommitmentProof_Exist)
		exists.Exist, err = v.existence(rank)
		proof.Proof = exists
	} else {
		absent := &ics23.NonExistenceProof{Key: key}
		if absent.Left, err = v.existence(rank - 1); err == nil {
			absent.Right, err = v.existence(rank)
		}
		proof.Proof = &ics23.CommitmentProof_Nonexist{Nonexist: absent}
	}
	if err != nil {
		return nil, err
	}
	return proof.Marshal()
}

// existence is nil for a rank that no leaf has.
func (v View) existence(rank int) (*ics23.ExistenceProof, error) {
	if rank < 0 || rank >= v.root.len() {
		return nil, nil
	}
	l, steps := v.root.way(rank)
	r, err := v.log.record(l)
	if err != nil {
		return nil, err
	}
	proof := &ics23.ExistenceProof{Key: r.key, Value: provable(r.value), Leaf: ics23.SmtSpec.LeafSpec}
	for _, s := range slices.Backward(steps) {
		op := &ics23.InnerOp{Hash: ics23.HashOp_SHA256, Prefix: []byte{innerPrefix}}
		if s.right {
			op.Prefix = append(op.Prefix, s.sibling[:]...)
		} else {
			op.Suffix = s.sibling[:]
		}
		proof.Path = append(proof.Path, op)
	}
	return proof, nil
}

// Verify returns nil if the proof shows that, in the state with that hash, the key has the
// value. A nil value asks whether it has none, and differs from an empty one.
func Verify(stateHash, key, value, proof []byte) (err error) {
	// The library panics on some paths that are not of one tree.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
		if err != nil {
			err = fmt.Errorf("%w: %w", ErrFalseProof, err)
		}
	}()
	if len(proof) > MaxProofSize {
		return fmt.Errorf("it has %d bytes, and the limit is %d", len(proof), MaxProofSize)
	}
	var p ics23.CommitmentProof
	if err := p.Unmarshal(proof); err != nil {
		return err
	}
	switch exists, absent := p.GetExist(), p.GetNonexist(); {
	case value != nil && exists != nil:
		return exists.Verify(ics23.SmtSpec, stateHash, key, provable(value))
	case value != nil || absent == nil:
		return errors.New("it is not of the kind that the answer needs")
	case bytes.Equal(stateHash, new(consensus.Hash)[:]):
		return nil // an empty state has no neighbours to show
	default:
		return absent.Verify(ics23.SmtSpec, stateHash, key)
	}
}
