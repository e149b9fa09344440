package pairing

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"sync"

	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/tombola-bft/tombola/internal/must"
)

const (
	g1Size = bls.SizeOfG1AffineCompressed
	g2Size = bls.SizeOfG2AffineCompressed

	// KeySize is the length of a public key: both coordinates of d.
	KeySize = 2 * g2Size
	// ProofSize is the length of a proof: ρ and π.
	ProofSize = 2 * g1Size

	tag = "tombola/pairing/1/"
)

// A vector is an element of G₂².
type vector [2]bls.G2Affine

// A reference is the common reference string. Commitments under it are
// perfectly binding unless u is a multiple of v.
type reference struct{ u, v vector }

// hashedReference is hashed to the curve, so nobody holds a trapdoor to it.
var hashedReference = sync.OnceValue(func() *reference {
	point := func(name string) bls.G2Affine { return must.Get(bls.HashToG2([]byte(name), []byte(tag+"reference"))) }
	return &reference{u: vector{point("u1"), point("u2")}, v: vector{point("v1"), point("v2")}}
})

// A PrivateKey draws and proves. It is safe for concurrent use.
type PrivateKey struct {
	k, s   fr.Element
	public []byte
}

// NewPrivateKey derives a key from a seed.
func NewPrivateKey(seed [32]byte) *PrivateKey {
	scalars := must.Get(fr.Hash(seed[:], []byte(tag+"key"), 2))
	return hashedReference().commit(scalars[0], scalars[1])
}

func (r *reference) commit(k, s fr.Element) *PrivateKey {
	key := &PrivateKey{k: k, s: s}
	for j := range r.u {
		var d, blinding bls.G2Affine
		d.ScalarMultiplication(&r.u[j], toBig(k))
		d.Add(&d, blinding.ScalarMultiplication(&r.v[j], toBig(s)))
		encoded := d.Bytes()
		key.public = append(key.public, encoded[:]...)
	}
	return key
}

// Public returns the public key.
func (key *PrivateKey) Public() []byte { return slices.Clone(key.public) }

// Draw returns the 32-byte output for input, and a function that makes its proof.
func (key *PrivateKey) Draw(input []byte) (beta []byte, prove func() []byte) {
	// k+m is zero for one input in 2^254, whose proof will not verify.
	exponent := hashInput(key.public, input)
	exponent.Inverse(exponent.Add(&exponent, &key.k))
	rho := baseTimes(exponent)
	return output(rho[:]), func() []byte {
		pi := baseTimes(*new(fr.Element).Mul(&exponent, &key.s))
		return slices.Concat(rho[:], pi[:])
	}
}

// CheckKey says why no proof would verify under key, or returns nil.
func CheckKey(key []byte) error {
	_, err := decodeKey(key)
	return err
}

func decodeKey(key []byte) (d vector, err error) {
	if len(key) != KeySize {
		return d, fmt.Errorf("the key has %d bytes, and a pairing key has %d", len(key), KeySize)
	}
	for j := range d {
		// SetBytes refuses an unreduced coordinate and a point outside the group.
		if _, err := d[j].SetBytes(key[j*g2Size:][:g2Size]); err != nil {
			return d, fmt.Errorf("the key does not encode two points of the group: %w", err)
		}
		if d[j].IsInfinity() {
			return d, errors.New("the key holds the point at infinity, as one with no secret does")
		}
	}
	return d, nil
}

// hashInput returns m. Keys have one length, so the two parts cannot be confused.
func hashInput(key, input []byte) fr.Element {
	return must.Get(fr.Hash(slices.Concat(key, input), []byte(tag+"input"), 1))[0]
}

// output hashes the encoded ρ. A point has only one compressed encoding.
func output(rho []byte) []byte {
	digest := sha256.Sum256(slices.Concat([]byte(tag+"output"), rho))
	return digest[:]
}

func baseTimes(s fr.Element) [g1Size]byte {
	return new(bls.G1Affine).ScalarMultiplicationBase(toBig(s)).Bytes()
}

func toBig(s fr.Element) *big.Int { return s.BigInt(new(big.Int)) }
