package ecvrf

import (
	"crypto/sha512"
	"slices"
)

const (
	pointSize     = 32
	challengeSize = 16
	scalarSize    = 32

	// KeySize is the length of a public key.
	KeySize = pointSize
	// ProofSize is the length of a proof: Gamma, the challenge and a scalar.
	ProofSize = pointSize + challengeSize + scalarSize

	suite    = "\x04"
	curveTag = "ECVRF_edwards25519_XMD:SHA-512_ELL2_NU_" + suite
)

// challenge is ECVRF_challenge_generation, on the encoded Y, H, Gamma, U and V.
func challenge(y, h, gamma, u, v [pointSize]byte) [challengeSize]byte {
	digest := sha512.Sum512(appendForChallenge(make([]byte, 0, 3+5*pointSize), &y, &h, &gamma, &u, &v))
	return [challengeSize]byte(digest[:])
}

// The appendFor functions write what is hashed, for both verifiers.

func appendForChallenge(b []byte, points ...*[pointSize]byte) []byte {
	b = append(b, suite+"\x02"...)
	for _, p := range points {
		b = append(b, p[:]...)
	}
	return append(b, 0)
}

func appendForOutput(b []byte, cleared *[pointSize]byte) []byte {
	return append(append(append(b, suite+"\x03"...), cleared[:]...), 0)
}

func appendForExpansion(b []byte, key *[KeySize]byte, input []byte) []byte {
	b = append(b, make([]byte, sha512.BlockSize)...)
	return appendTag(append(append(append(b, key[:]...), input...), 0, expandedSize, 0))
}

func appendForFirstBlock(b []byte, expansion *[sha512.Size]byte) []byte {
	return appendTag(append(append(b, expansion[:]...), 1))
}

func appendTag(b []byte) []byte { return append(append(b, curveTag...), byte(len(curveTag))) }

// output is ECVRF_proof_to_hash, on the encoded cofactor·Gamma.
func output(cleared [pointSize]byte) []byte {
	digest := sha512.Sum512(appendForOutput(make([]byte, 0, 3+pointSize), &cleared))
	return digest[:]
}

// hashToCurve is encode_to_curve of RFC 9380, salted with the public key.
func hashToCurve(key [KeySize]byte, input []byte) point {
	return elligator(hashToField(key, input)).timesCofactor()
}

// expandedSize is how much of expand_message_xmd makes an element. One block yields it.
const expandedSize = 48

func hashToField(key [KeySize]byte, input []byte) element {
	b := make([]byte, 0, 512)
	expansion := sha512.Sum512(appendForExpansion(b, &key, input))
	return elementOf(sha512.Sum512(appendForFirstBlock(b, &expansion)))
}

func elementOf(block [sha512.Size]byte) element {
	var low, high element
	slices.Reverse(block[:expandedSize])
	copy(low[:], block[:])
	copy(high[:], block[len(low):expandedSize])
	return sum(low, product(high, element{38})) // 2^256 = 38
}

// The same curve in Montgomery form is t² = s³ + A·s² + s.
var (
	montgomeryA = small(486662)
	// edwardsScale is the even root of -(A+2).
	edwardsScale = func() element {
		r := root{u: negated(sum(montgomeryA, element{2})), v: one}
		raise(&r)
		scale, _ := r.finish()
		return withSign(scale, 0)
	}()
)

// elligator is the map Elligator 2 onto the Edwards curve. By carrying s as the
// fraction n/d it takes one exponentiation and no inversion.
func elligator(r element) point {
	m := startMapping(r)
	raise(&m.t)
	return m.point()
}

// A mapping is elligator in two halves, either side of raising its root.
type mapping struct {
	r, twiceR2, d element
	t             root
}

func startMapping(r element) mapping {
	twiceR2 := product(element{2}, square(r))
	n, d := negated(montgomeryA), sum(one, twiceR2) // d is not zero: -1/2 is not a square.

	// At s = -A/d the curve's right side is u/v.
	d2 := square(d)
	u := product(n, sum(product(n, sum(n, product(montgomeryA, d))), d2))
	return mapping{r, twiceR2, d, root{u: u, v: product(d, d2)}}
}

func (m *mapping) point() point {
	n, d := negated(montgomeryA), m.d
	t, isSquare := m.t.finish()
	if isSquare {
		t = withSign(t, 1)
	} else {
		// Then it is a square at 2r²·s, where it is 2r²·u/v; and (1+√-1)² = 2√-1.
		other := root{product(m.t.u, m.twiceR2), m.t.v, product(product(m.t.w, m.r), sum(one, sqrtMinusOne))}
		t, _ = other.finish()
		n, t = product(n, m.twiceR2), withSign(t, 0)
	}

	// x = edwardsScale·s/t and y = (s-1)/(s+1).
	xn, xd := product(edwardsScale, n), product(d, t)
	yn, yd := difference(n, d), sum(n, d)
	z := product(xd, yd)
	if equal(z, element{}) {
		return identity
	}
	return point{x: product(xn, yd), y: product(yn, xd), z: z, e: xn, h: yn}
}
