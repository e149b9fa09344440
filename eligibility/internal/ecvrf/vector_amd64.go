//go:build !purego

package ecvrf

import (
	"crypto/sha512"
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
	// points are the results of each vector, which share an inversion.
	points      [4 * vectorsAtOnce]ifma.Point
	encoded     [4 * vectorsAtOnce]encodings
	transcripts [vectorsAtOnce]vectorTranscript
	scalars
	messages []byte
}

// encodings are of one point in each lane.
type encodings = [ifma.Lanes][pointSize]byte

// A vectorTranscript is what eight claims give to be hashed. A lane with no claim keeps an
// earlier one, whose verdict is not read.
type vectorTranscript struct {
	keys, gammas encodings
	sound        ifma.Mask
}

// scalars are each lane's challenge and response, as the tables take them.
type scalars struct {
	c      [challengeDigits]ifma.Digits
	s      [scalarDigits]ifma.Digits
	sBytes [scalarSize][ifma.Lanes]byte
}

func (all *scalars) set(lane int, c, s []byte) {
	ifma.Recode(all.c[:], lane, c)
	ifma.Recode(all.s[:], lane, s)
	for i, b := range s {
		all.sBytes[i][lane] = b
	}
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// baseHalves are the tables of B and 2^128·B.
var baseHalves = sync.OnceValue(func() *[2]ifma.FixedTable {
	base, _ := decodePoint(*curve.ED25519_BASEPOINT_COMPRESSED)
	x, y := ifma.Broadcast(base.x), ifma.Broadcast(base.y)
	tables, sum := new([2]ifma.FixedTable), &ifma.Sum{Point: ifma.Point{X: x, Y: y, Z: vectorOne, E: x, H: y}}
	tables[0].Fill(&sum.Point, &vectorTwiceD)
	sum.Double(8 * challengeSize)
	tables[1].Fill(&sum.Point, &vectorTwiceD)
	return tables
})

// verifyAtOnce sets the outputs of well-formed claims, which are named by their places. They may be
// as many as vectorsAtOnce hold.
func verifyAtOnce(input []byte, claims []Claim, places []int, outputs [][]byte) {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	transcripts := w.transcripts[:(len(places)+ifma.Lanes-1)/ifma.Lanes]
	// A large roster's keys are not in the cache, and here they are all waited for at once.
	for i, place := range places {
		t := &transcripts[i/ifma.Lanes]
		t.keys[i%ifma.Lanes], t.gammas[i%ifma.Lanes] = [KeySize]byte(claims[place].Key), [pointSize]byte(claims[place].Proof)
	}
	placesOf := func(i int) []int { return places[i*ifma.Lanes : min((i+1)*ifma.Lanes, len(places))] }
	for i := range transcripts {
		for lane, place := range placesOf(i) {
			proof := claims[place].Proof
			w.set(lane, proof[pointSize:][:challengeSize], proof[pointSize+challengeSize:])
		}
		t := &transcripts[i]
		r := w.hashToField(&t.keys, input)
		t.sound = w.findPoints(&t.keys, &t.gammas, &r)
		w.multiply()
		copy(w.points[i*len(w.results):], w.results[:])
	}
	points := w.points[:len(transcripts)*len(w.results)]
	encodeVectors(w.encoded[:len(points)], points)
	for i := range transcripts {
		t, encoded := &transcripts[i], w.encoded[i*len(w.results):]
		h, u, v, cleared := &encoded[0], &encoded[1], &encoded[2], &encoded[3]
		challenges := w.hashEach(func(b []byte, lane int) []byte {
			return appendForChallenge(b, &t.keys[lane], &h[lane], &t.gammas[lane], &u[lane], &v[lane])
		})
		digests := w.hashEach(func(b []byte, lane int) []byte { return appendForOutput(b, &cleared[lane]) })
		for lane, place := range placesOf(i) {
			if t.sound.Has(lane) && [challengeSize]byte(challenges[lane][:]) == [challengeSize]byte(claims[place].Proof[pointSize:]) {
				outputs[place] = digests[lane][:]
			}
		}
	}
}

// hashEach hashes a message for each lane. They must be of one length.
func (w *workspace) hashEach(appendMessage func(b []byte, lane int) []byte) [ifma.Lanes][sha512.Size]byte {
	w.messages = w.messages[:0]
	for lane := range ifma.Lanes {
		w.messages = appendMessage(w.messages, lane)
	}
	return ifma.SHA512(w.messages)
}

func (w *workspace) hashToField(keys *encodings, input []byte) (r ifma.Element) {
	expansions := w.hashEach(func(b []byte, lane int) []byte { return appendForExpansion(b, &keys[lane], input) })
	for lane, block := range w.hashEach(func(b []byte, lane int) []byte { return appendForFirstBlock(b, &expansions[lane]) }) {
		hashed := elementOf(block)
		r.Set(lane, (*[32]byte)(&hashed))
	}
	return r
}

// findPoints sets Y, Gamma, H and the cleared Gamma, and tells in which lanes the first two are sound.
func (w *workspace) findPoints(keys, gammas *encodings, r *ifma.Element) (valid ifma.Mask) {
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
		if sum.Add(&w.forY, &w.c[i]); i%2 == 0 {
			sum.AddFixed(&base[0], &w.sBytes[i/2])
			sum.AddFixed(&base[1], &w.sBytes[(half+i)/2])
		}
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
