//go:build !purego

package ifma

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

var prime = new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 255), big.NewInt(19))

func needVectors(t *testing.T) {
	if !Available() {
		t.Skip("this processor lacks AVX-512 IFMA")
	}
}

func (z *Element) big(lane int) *big.Int {
	v := new(big.Int)
	for i := range slices.Backward(z[:]) {
		v.Lsh(v, limbBits).Add(v, new(big.Int).SetUint64(z[i][lane]))
	}
	return v
}

func bytesOf(v *big.Int) (b [32]byte) {
	slices.Reverse(v.FillBytes(b[:]))
	return b
}

// extreme has limbs at the limits, where carries are common, and lanes that are a multiple of p or next to one.
func extreme(random *rand.Rand) (z Element) {
	limits := []uint64{0, 1, 18, 19, 20, limbMask - 19, limbMask - 18, limbMask - 1, limbMask, 1 << 51, 1<<51 + 1<<18, 1<<52 - 38, 1<<52 - 2, 1<<52 - 1, 1<<52 - 1}
	for lane := range Lanes {
		kind, times := random.IntN(8), random.Uint64N(3)
		for i := range z {
			switch z[i][lane] = limits[random.IntN(len(limits))]; kind {
			case 0:
				z[i][lane] = random.Uint64N(1 << 52)
			case 1:
				z[i][lane] = 1<<52 - 1
			case 2:
				if z[i][lane] = times * limbMask; i == 0 {
					z[i][lane] = max(times*(limbMask-18)+random.Uint64N(3), 1) - 1
				}
			}
		}
	}
	return z
}

func TestEachOperationAtTheLimitsOfItsLimbs(t *testing.T) {
	needVectors(t)
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 4000 {
		x, y := extreme(random), extreme(random)
		got := [...]Element{x, x, y, x, x, x, x}
		Add(&got[0], &got[0], &y)
		Sub(&got[1], &got[1], &y)
		Mul(&got[2], &x, &got[2])
		Square(&got[3], &got[3])
		got[4].Negate(0xff)
		if round < 50 {
			got[5].Invert()
			Pow58(got[6:])
		}
		for lane := range Lanes {
			a, b := x.big(lane), y.big(lane)
			want := []*big.Int{new(big.Int).Add(a, b), new(big.Int).Sub(a, b), new(big.Int).Mul(a, b), new(big.Int).Mul(a, a), new(big.Int).Neg(a)}
			if round < 50 {
				want = append(want, new(big.Int).Exp(a, new(big.Int).Sub(prime, big.NewInt(2)), prime), new(big.Int).Exp(a, new(big.Int).Rsh(prime, 3), prime))
			}
			for op, want := range want {
				v := got[op].big(lane)
				if v.Mod(v, prime).Cmp(want.Mod(want, prime)) != 0 || got[op].Bytes()[lane] != bytesOf(want) {
					t.Fatalf("operation %d on %x and %x gives %x, want %x", op, a, b, v, want)
				}
				for _, limb := range got[op] {
					if limb[lane] >= 1<<51+1<<18 {
						t.Fatalf("operation %d on %x and %x leaves the limb %x", op, a, b, limb[lane])
					}
				}
			}
			if a.Mod(a, prime); x.Bytes()[lane] != bytesOf(a) || x.Zeros().Has(lane) != (a.Sign() == 0) || x.Odds().Has(lane) != (a.Bit(0) == 1) {
				t.Fatalf("%x is reduced to %x", x.big(lane), x.Bytes()[lane])
			}
		}
	}
}

func TestSetTakesAnyBits(t *testing.T) {
	needVectors(t)
	for bit := range uint(257) {
		for less := range int64(21) {
			v := new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), bit), big.NewInt(less))
			if v.Sign() < 0 || v.BitLen() > 256 {
				continue
			}
			if z := Broadcast(bytesOf(v)); z.Bytes()[bit%Lanes] != bytesOf(v.Mod(v, prime)) {
				t.Fatalf("2^%d-%d is read as %x", bit, less, z.big(0))
			}
		}
	}
}
