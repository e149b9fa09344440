package ecvrf

import (
	"errors"
	"fmt"
	"slices"

	"github.com/oasisprotocol/curve25519-voi/curve/scalar"
)

// A Claim is a proof and the key that is said to have made it.
type Claim = struct{ Key, Proof []byte }

// A Verifier checks proofs. The zero Verifier is ready, and safe for concurrent use.
type Verifier struct{ cache keyCache }

// CheckKey is ECVRF_validate_key: it says why no proof would verify under key.
func CheckKey(key []byte) error {
	_, err := decodeKey(key)
	return err
}

func decodeKey(key []byte) (point, error) {
	if len(key) != KeySize {
		return point{}, fmt.Errorf("the key has %d bytes, and an ecvrf key has %d", len(key), KeySize)
	}
	y, ok := decodePoint([pointSize]byte(key))
	if !ok {
		return point{}, errors.New("the key does not encode a point of the curve")
	}
	if y.hasSmallOrder() {
		return point{}, errors.New("the key is a point of small order, for which anyone can make proofs")
	}
	return y, nil
}

// groupSize is how many claims share an inversion. More would save under 0.5%.
const groupSize = 16

// A transcript is the points that a claim's verdict and output hash.
type transcript struct {
	claim            int
	h, u, v, cleared point
}

// The vector verifier takes as long for one claim as for vectorSize. Fewer than leastForVectors
// are quicker in turn.
const vectorSize, leastForVectors = 8, 2

// vectorsAtOnce share an inversion. More would save under 1.5%.
const vectorsAtOnce = 4

// Verify returns each claim's 64-byte output for input, or nil where the claim is false.
func (v *Verifier) Verify(input []byte, claims []Claim) [][]byte {
	outputs, places := make([][]byte, len(claims)), wellFormed(claims)
	for hasVectors() && len(places) >= leastForVectors {
		count := min(len(places), vectorsAtOnce*vectorSize)
		if count%vectorSize < leastForVectors {
			count -= count % vectorSize
		}
		verifyAtOnce(input, claims, places[:count], outputs)
		places = places[count:]
	}
	v.verifyInTurn(input, claims, places, outputs)
	return outputs
}

// wellFormed returns the places of the claims that have the right sizes, and a reduced scalar.
func wellFormed(claims []Claim) []int {
	places := make([]int, 0, len(claims))
	for i, claim := range claims {
		if len(claim.Key) == KeySize && len(claim.Proof) == ProofSize && scalar.ScMinimalVartime(claim.Proof[pointSize+challengeSize:]) {
			places = append(places, i)
		}
	}
	return places
}

// verifyInTurn is the portable verifier. It sets the outputs of the well-formed claims at the places.
func (v *Verifier) verifyInTurn(input []byte, claims []Claim, places []int, outputs [][]byte) {
	for places := range slices.Chunk(places, groupSize) {
		group := make([]transcript, 0, groupSize)
		for _, i := range places {
			if t, ok := v.recompute(input, claims[i]); ok {
				t.claim = i
				group = append(group, t)
			}
		}
		if len(group) > 0 {
			v.judge(group, claims, outputs)
		}
	}
}

// recompute works out the prover's points, unless the claim's own are not sound.
func (v *Verifier) recompute(input []byte, claim Claim) (t transcript, ok bool) {
	key, response := [KeySize]byte(claim.Key), claim.Proof[pointSize+challengeSize:]
	forGamma, forH, forY := startDecoding([pointSize]byte(claim.Proof)), startMapping(hashToField(key, input)), startDecoding(key)
	minusY := v.cache.lookup(key)
	if minusY != nil {
		raise(&forGamma.x, &forH.t)
	} else {
		raise(&forGamma.x, &forH.t, &forY.x)
	}
	gamma, ok := forGamma.point()
	if !ok {
		return t, false
	}

	c, s := recode(claim.Proof[pointSize:][:challengeSize], pointWindow), recode(response, baseWindow)
	if minusY != nil {
		t.u = combineTables(&s, &c, minusY)
	} else if y, ok := forY.point(); ok && !y.hasSmallOrder() {
		t.u = combineWithBase(&s, &c, y.negated())
	} else {
		return t, false
	}

	s = recode(response, pointWindow)
	t.h = forH.point().timesCofactor()
	t.v = combine(&s, t.h, &c, gamma.negated())
	t.cleared = gamma.timesCofactor()
	return t, true
}

// judge sets the output of each claim whose transcript hashes to its challenge.
func (v *Verifier) judge(group []transcript, claims []Claim, outputs [][]byte) {
	z := make([]element, 0, 4*groupSize)
	for i := range group {
		t := &group[i]
		z = append(z, t.h.z, t.u.z, t.v.z, t.cleared.z)
	}
	invertAll(z)
	for i := range group {
		t, z := &group[i], z[4*i:]
		key, proof := [KeySize]byte(claims[t.claim].Key), claims[t.claim].Proof
		c := challenge(key, t.h.encode(z[0]), [pointSize]byte(proof), t.u.encode(z[1]), t.v.encode(z[2]))
		if c == [challengeSize]byte(proof[pointSize:]) {
			outputs[t.claim] = output(t.cleared.encode(z[3]))
			v.cache.note(key)
		}
	}
}
