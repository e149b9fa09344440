//go:build !purego

package ifma

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

// The formulas leave products uncarried between their steps, so they are held to math/big as a
// whole. That needs no point of the curve.
func TestPointFormulasAtTheLimitsOfTheirLimbs(t *testing.T) {
	needVectors(t)
	add := func(a, b *big.Int) *big.Int { return new(big.Int).Add(a, b) }
	sub := func(a, b *big.Int) *big.Int { return new(big.Int).Sub(a, b) }
	mul := func(a, b *big.Int) *big.Int { return new(big.Int).Mul(a, b) }
	random := rand.New(rand.NewPCG(5, 6))
	next := func() Element { return extreme(random) }
	for range 1500 {
		start := Sum{Point: Point{next(), next(), next(), next(), next()}, selected: addend{next(), next(), next(), next()}}
		got := [...]Sum{start, start, start}
		got[0].Double(1)
		addSelected(&got[1])
		addAffine(&got[2])
		for lane := range Lanes {
			x, y, z, q := start.X.big(lane), start.Y.big(lane), start.Z.big(lane), &start.selected
			// Each gives e, f, g and h, of which the point is (e·f, g·h, f·g).
			doubled := func() [4]*big.Int {
				g := sub(mul(y, y), mul(x, x))
				return [...]*big.Int{mul(add(x, x), y), sub(mul(add(z, z), z), g), g, add(mul(y, y), mul(x, x))}
			}
			added := func(theirZ *big.Int) [4]*big.Int {
				a, b := mul(sub(y, x), q.yMinusX.big(lane)), mul(add(y, x), q.yPlusX.big(lane))
				c, d := mul(mul(start.E.big(lane), start.H.big(lane)), q.t2d.big(lane)), mul(add(z, z), theirZ)
				return [...]*big.Int{sub(b, a), sub(d, c), add(d, c), add(b, a)}
			}
			for op, parts := range [...][4]*big.Int{doubled(), added(q.z.big(lane)), added(big.NewInt(1))} {
				e, f, g, h, p := parts[0], parts[1], parts[2], parts[3], &got[op]
				for coordinate, want := range map[*Element]*big.Int{&p.X: mul(e, f), &p.Y: mul(g, h), &p.Z: mul(f, g), &p.E: e, &p.H: h} {
					uncarried := slices.ContainsFunc(coordinate[:], func(limb [Lanes]uint64) bool { return limb[lane] >= 1<<51+1<<18 })
					if gap := sub(coordinate.big(lane), want); gap.Mod(gap, prime).Sign() != 0 || uncarried {
						t.Fatalf("operation %d on (%x, %x, %x) gives a coordinate %x, want %x", op, x, y, z, coordinate.big(lane), want.Mod(want, prime))
					}
				}
			}
		}
	}
}

func TestChooseGivesEachLaneItsOwnEntry(t *testing.T) {
	needVectors(t)
	random := rand.New(rand.NewPCG(3, 4))
	var table Table
	var entries [len(table)]addend
	for i := range entries {
		entries[i] = addend{extreme(random), extreme(random), extreme(random), extreme(random)}
		Add(&entries[i].t2d, &entries[i].t2d, &one) // only a result has the limbs of a table
		scatter(&table[i], &entries[i])
	}
	for range 200 {
		var s Sum
		var digits Digits
		for lane := range digits {
			digits[lane] = int8(random.IntN(17) - 8)
		}
		choose(&s, &table, &digits)
		for lane, digit := range digits {
			want, got := entries[max(digit, -digit)], &s.selected
			if digit < 0 {
				want.yPlusX, want.yMinusX = want.yMinusX, want.yPlusX
				want.t2d.Negate(0xff)
			}
			for i, pair := range [][2]*Element{{&got.yPlusX, &want.yPlusX}, {&got.yMinusX, &want.yMinusX}, {&got.t2d, &want.t2d}, {&got.z, &want.z}} {
				if pair[0].Bytes()[lane] != pair[1].Bytes()[lane] || slices.ContainsFunc(pair[0][:], func(limb [Lanes]uint64) bool { return limb[lane] >= 1<<52 }) {
					t.Fatalf("for the digit %d, element %d is %x", digit, i, pair[0].big(lane))
				}
			}
		}
	}
}

func TestDigitsStayInTheTableAndAddUp(t *testing.T) {
	for pair := range 1 << 16 {
		var digits [5]Digits
		lane, sum := pair%Lanes, 0
		Recode(digits[:], lane, []byte{byte(pair), byte(pair >> 8)})
		for _, d := range slices.Backward(digits[:]) {
			if sum = 16*sum + int(d[lane]); d[lane] < -8 || d[lane] > 8 {
				t.Fatalf("%#x has the digit %d", pair, d[lane])
			}
		}
		if sum != pair || pair>>8 < 0x77 && digits[4][lane] != 0 {
			t.Fatalf("%#x has the digits %v", pair, digits)
		}
	}
}
