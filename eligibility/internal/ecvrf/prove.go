package ecvrf

import (
	"crypto/sha512"
	"slices"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"

	"github.com/tombola-bft/tombola/internal/must"
)

// A PrivateKey draws and proves. It is safe for concurrent use.
type PrivateKey struct {
	x         *scalar.Scalar
	nonceSeed [32]byte
	public    [KeySize]byte
}

// NewPrivateKey expands a seed as Ed25519 does. Never sign with the same seed:
// the two schemes derive nonces alike, and a shared nonce reveals the key.
func NewPrivateKey(seed [32]byte) *PrivateKey {
	expanded := sha512.Sum512(seed[:])
	expanded[0] &= 248
	expanded[31] = expanded[31]&127 | 64
	x := must.Get(scalar.NewFromBits(expanded[:32]))
	return &PrivateKey{x: x, nonceSeed: [32]byte(expanded[32:]), public: baseTimes(x)}
}

// importedNonceTag is longer than Ed25519's secret prefix, with which the input of each
// of its nonces begins.
const importedNonceTag = "tombola/ecvrf/nonces of an imported key/1"

// ImportPrivateKey is [NewPrivateKey] for a seed that also makes Ed25519 signatures. Its
// public key and outputs are the same, and its proofs take their nonces from a secret of
// their own. A tag after Ed25519's prefix would not do: a signed message could hold it.
func ImportPrivateKey(seed [32]byte) *PrivateKey {
	k := NewPrivateKey(seed)
	k.nonceSeed = sha512.Sum512_256(slices.Concat([]byte(importedNonceTag), k.nonceSeed[:]))
	return k
}

// Public returns the public key.
func (k *PrivateKey) Public() []byte { return slices.Clone(k.public[:]) }

// Draw returns the 64-byte output for input, and a function that does the
// other half of the work to make its proof.
func (k *PrivateKey) Draw(input []byte) (beta []byte, prove func() []byte) {
	hashed := hashToCurve(k.public, input)
	encodedH := curve.CompressedEdwardsY(hashed.encode(inverse(hashed.z)))
	h := must.Get(new(curve.EdwardsPoint).SetCompressedY(&encodedH))
	gamma := new(curve.EdwardsPoint).Mul(h, k.x)

	return output(compress(new(curve.EdwardsPoint).MulByCofactor(gamma))), func() []byte {
		digest := sha512.Sum512(slices.Concat(k.nonceSeed[:], encodedH[:]))
		nonce := must.Get(scalar.NewFromBytesModOrderWide(digest[:]))
		encodedGamma := compress(gamma)
		c := challenge(k.public, encodedH, encodedGamma, baseTimes(nonce), compress(new(curve.EdwardsPoint).Mul(h, nonce)))

		var padded [scalarSize]byte
		copy(padded[:], c[:])
		s := must.Get(scalar.NewFromBits(padded[:]))
		s.Add(s.Mul(s, k.x), nonce)
		return slices.Concat(encodedGamma[:], c[:], must.Get(s.MarshalBinary()))
	}
}

func baseTimes(s *scalar.Scalar) [pointSize]byte {
	return compress(new(curve.EdwardsPoint).MulBasepoint(curve.ED25519_BASEPOINT_TABLE, s))
}

func compress(p *curve.EdwardsPoint) [pointSize]byte {
	return *new(curve.CompressedEdwardsY).SetEdwardsPoint(p)
}
