//go:build !purego

package ecvrf

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"

	"github.com/tombola-bft/tombola/eligibility/internal/ecvrf/ifma"
	"github.com/tombola-bft/tombola/internal/must"
)

// A false claim is refused whatever is made of its points, so these tests compare the steps.

func needVectors(t *testing.T) {
	if !hasVectors() {
		t.Skip("this processor lacks AVX-512 IFMA, so only the portable verifier is tested")
	}
}

func encodeVector(p *ifma.Point) encodings {
	var encoded [3]encodings
	encodeVectors(encoded[:], []ifma.Point{*p, *p, *p})
	return encoded[1]
}

func TestVectorsDecodeAndMapAlike(t *testing.T) {
	needVectors(t)
	random, all := rand.NewChaCha8([32]byte{}), oddEncodings()
	for range 400 {
		all = append(all, [pointSize]byte{})
		_, _ = random.Read(all[len(all)-1][:]) // it never fails
	}
	// A window that slides puts each in every lane.
	all = append(all, all[:ifma.Lanes]...)
	for first := range len(all) - ifma.Lanes {
		encoded, w := (*[ifma.Lanes][pointSize]byte)(all[first:]), new(workspace)
		var r ifma.Element
		for lane := range encoded {
			r.Set(lane, &encoded[lane])
		}
		keys, gammas := w.findPoints(encoded, new([ifma.Lanes][pointSize]byte), &r), w.findPoints(&someKeys, encoded, &r)
		decoded, mapped := encodeVector(&w.gamma), encodeVector(&w.results[0])
		for lane, e := range encoded {
			_, isPoint := decodePoint(e)
			h := elligator(element(e)).timesCofactor()
			if keys.Has(lane) != (CheckKey(e[:]) == nil) || gammas.Has(lane) != isPoint || isPoint && decoded[lane] != e || mapped[lane] != h.encode(inverse(h.z)) {
				t.Fatalf("%x in lane %d: a key %t, a point %t, decoded as %x and mapped to %x", e, lane, keys.Has(lane), gammas.Has(lane), decoded[lane], mapped[lane])
			}
		}
	}
}

var someKeys = [ifma.Lanes][pointSize]byte(testKeys(ifma.Lanes))

func TestVectorSumsOnExtremeScalars(t *testing.T) {
	needVectors(t)
	var scalars [][32]byte
	for bit := range uint(253) {
		for less := range int64(2) {
			scalars = append(scalars, fromBig(new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), bit), big.NewInt(less))))
		}
	}
	for b := range 256 {
		scalars = append(scalars, [32]byte(append(bytes.Repeat([]byte{byte(b)}, 31), byte(b)&15)))
	}
	var points [ifma.Lanes]*curve.EdwardsPoint
	var encoded [ifma.Lanes][pointSize]byte
	for lane := range points {
		q := new(curve.EdwardsPoint).MulBasepoint(curve.ED25519_BASEPOINT_TABLE, testScalar([]byte{byte(lane)}))
		encoded[lane] = compress(q.Add(q, curve.EIGHT_TORSION[lane]))
		points[lane] = q
	}
	for batch := range slices.Chunk(scalars, ifma.Lanes) {
		w := new(workspace)
		w.findPoints(&encoded, &encoded, &vectorOne)
		w.results[0] = w.y
		for lane, s := range batch {
			w.set(lane, s[:challengeSize], s[:])
		}
		w.multiply()
		var got [len(w.results)]encodings
		encodeVectors(got[:], w.results[:])
		for lane, raw := range batch {
			s, c := must.Get(scalar.NewFromBits(raw[:])), must.Get(scalar.NewFromBits(append(raw[:challengeSize:challengeSize], make([]byte, 16)...)))
			minusQ := new(curve.EdwardsPoint).Neg(points[lane])
			u := new(curve.EdwardsPoint).DoubleScalarMulBasepointVartime(c, minusQ, s)
			v := new(curve.EdwardsPoint).MultiscalarMulVartime([]*scalar.Scalar{s, c}, []*curve.EdwardsPoint{points[lane], minusQ})
			if got[1][lane] != compress(u) || got[2][lane] != compress(v) {
				t.Errorf("U or V is wrong for the scalar %x", raw)
			}
		}
	}
}
