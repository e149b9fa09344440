//go:build !purego

package ecvrf

import (
	"sync"

	"github.com/oasisprotocol/curve25519-voi/curve"

	"github.com/tombola-bft/tombola/eligibility/internal/ecvrf/ifma"
)

// This is Verifier.recompute and Verifier.judge for eight claims at once. Any claim on which the two
// differed would fork a network, so it keeps to their steps.

func hasVectors() bool { return ifma.Available() }

const (
	allLanes ifma.Mask = 1<<ifma.Lanes - 1
	// A scalar has a digit for each four bits, and a challenge one more for what is carried.
	scalarDigits, challengeDigits = 2 * scalarSize, 2*challengeSize + 1
)

// A workspace is too large for the stacks of a thousand hosts. At its size the heap aligns it too.
type workspace struct {
	sum                  ifma.Sum
	forY, forH, forGamma ifma.Table
	y, gamma             ifma.Point
	// results are H, U, V and the cleared Gamma.
	results [4]ifma.Point
	s       [scalarDigits]ifma.Digits
	c       [challengeDigits]ifma.Digits
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// baseHalves are the tables of B and 2^128·B, in every lane.
var baseHalves = sync.OnceValue(func() *[2]ifma.Table {
	base, _ := decodePoint(*curve.ED25519_BASEPOINT_COMPRESSED)
	x, y := ifma.Broadcast(base.x), ifma.Broadcast(base.y)
	tables, sum := new([2]ifma.Table), &ifma.Sum{Point: ifma.Point{X: x, Y: y, Z: vectorOne, E: x, H: y}}
	low := sum.Point
	sum.Double(8 * challengeSize)
	high := sum.Point
	sum.Fill(&tables[0], &low, &vectorTwiceD)
	sum.Fill(&tables[1], &high, &vectorTwiceD)
	return tables
})

// verifyAtOnce sets the outputs of up to eight well-formed claims, which are named by their places.
func verifyAtOnce(input []byte, claims []Claim, places []int, outputs [][]byte) {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	var keys, gammas [ifma.Lanes][pointSize]byte
	var r ifma.Element
	clear(w.s[:])
	clear(w.c[:])
	// A large roster's keys are not in the cache, and here they are all waited for at once.
	for lane, place := range places {
		keys[lane] = [KeySize]byte(claims[place].Key)
	}
	for lane, place := range places {
		proof := claims[place].Proof
		gammas[lane] = [pointSize]byte(proof)
		hashed := hashToField(keys[lane], input)
		r.Set(lane, (*[32]byte)(&hashed))
		ifma.Recode(w.c[:], lane, proof[pointSize:][:challengeSize])
		ifma.Recode(w.s[:], lane, proof[pointSize+challengeSize:])
	}
	valid := w.findPoints(&keys, &gammas, &r)
	if valid == 0 {
		return
	}
	w.multiply()
	encoded := encodeVectors(&w.results)
	for lane, place := range places {
		h, u, v, cleared := encoded[0][lane], encoded[1][lane], encoded[2][lane], encoded[3][lane]
		if valid.Has(lane) && challenge(keys[lane], h, gammas[lane], u, v) == [challengeSize]byte(claims[place].Proof[pointSize:]) {
			outputs[place] = output(cleared)
		}
	}
}

// findPoints sets Y, Gamma, H and the cleared Gamma, and tells in which lanes the first two are sound.
func (w *workspace) findPoints(keys, gammas *[ifma.Lanes][pointSize]byte, r *ifma.Element) (valid ifma.Mask) {
	var forY, forGamma vectorDecoding
	var forH vectorMapping
	forY.start(keys)
	forGamma.start(gammas)
	forH.start(r)
	raiseVectors([...]*vectorRoot{&forY.x, &forGamma.x, &forH.t})
	valid = forY.finish(&w.y) & forGamma.finish(&w.gamma)
	forH.finish(&w.results[0])
	w.results[0] = *w.timesCofactor(&w.results[0])
	w.results[3] = *w.timesCofactor(&w.gamma)
	return valid &^ w.timesCofactor(&w.y).X.Zeros()
}

// timesCofactor returns the sum, which the next call overwrites.
func (w *workspace) timesCofactor(p *ifma.Point) *ifma.Point {
	w.sum.Point = *p
	w.sum.Double(3)
	return &w.sum.Point
}

// multiply sets U = s·B - c·Y and V = s·H - c·Gamma.
func (w *workspace) multiply() {
	for _, p := range [...]*ifma.Point{&w.y, &w.gamma} {
		p.X.Negate(allLanes)
		p.E.Negate(allLanes)
	}
	sum, base := &w.sum, baseHalves()
	sum.Fill(&w.forY, &w.y, &vectorTwiceD)
	sum.Fill(&w.forH, &w.results[0], &vectorTwiceD)
	sum.Fill(&w.forGamma, &w.gamma, &vectorTwiceD)

	const half = scalarDigits / 2
	sum.Reset()
	sum.Add(&w.forY, &w.c[half])
	for i := half - 1; i >= 0; i-- {
		sum.Double(4)
		sum.Add(&w.forY, &w.c[i])
		sum.Add(&base[0], &w.s[i])
		sum.Add(&base[1], &w.s[half+i])
	}
	w.results[1] = sum.Point

	sum.Reset()
	for i := scalarDigits - 1; i >= 0; i-- {
		if sum.Add(&w.forH, &w.s[i]); i < challengeDigits {
			sum.Add(&w.forGamma, &w.c[i])
		}
		sum.Double(4 * min(i, 1))
	}
	w.results[2] = sum.Point
}
