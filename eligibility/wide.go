package eligibility

import "math/bits"

type uint128 struct{ hi, lo uint64 }

// mul64 returns the three words of a·b, highest first.
func (a uint128) mul64(b uint64) (hi, mid, lo uint64) {
	carry, lo := bits.Mul64(a.lo, b)
	hi, mid = bits.Mul64(a.hi, b)
	mid, carry = bits.Add64(mid, carry, 0)
	return hi + carry, mid, lo
}

// A wide is the positive number (hi‖lo)/2^128 · 2^exp, with the top bit of hi
// set. Fixed point would not do: a large stake's chance of no seat can be
// 2^-1,000,000, and raising to the power 2^62 uses up 62 bits of precision.
// Every operation rounds up. math/big could do the same, at ten times the cost.
type wide struct {
	uint128
	exp int64
}

// wideOf converts v, which must not be zero.
func wideOf(v uint64) wide {
	zeros := bits.LeadingZeros64(v)
	return wide{uint128{hi: v << zeros}, int64(64 - zeros)}
}

// roundUp returns the next wide above (hi‖mid‖lo)/2^192 · 2^exp, where hi is
// at least 2^62.
func roundUp(hi, mid, lo uint64, exp int64) wide {
	if hi>>63 == 0 {
		hi, mid, exp = hi<<1|mid>>63, mid<<1|lo>>63, exp-1
	}
	mid, carry := bits.Add64(mid, 1, 0)
	if hi, carry = bits.Add64(hi, 0, carry); carry != 0 {
		hi, exp = 1<<63, exp+1
	}
	return wide{uint128{hi, mid}, exp}
}

func (a wide) mul(b wide) wide {
	hi, mid, lo := a.mul64(b.hi)
	lowHi, lowMid, _ := a.mul64(b.lo)
	lo, carry := bits.Add64(lo, lowMid, 0)
	mid, carry = bits.Add64(mid, lowHi, carry)
	return roundUp(hi+carry, mid, lo, a.exp+b.exp)
}

// div divides by v, which must not be zero.
func (a wide) div(v uint64) wide {
	b := wideOf(v)
	// Halving a keeps the first word of the quotient within 64 bits.
	hi, rest := bits.Div64(a.hi>>1, a.hi<<63|a.lo>>1, b.hi)
	mid, rest := bits.Div64(rest, a.lo<<63, b.hi)
	lo, _ := bits.Div64(rest, 0, b.hi)
	return roundUp(hi, mid, lo, a.exp-b.exp+1)
}

// pow raises to the power n, which must not be zero.
func (a wide) pow(n uint64) wide {
	result := a
	for bit := bits.Len64(n) - 2; bit >= 0; bit-- {
		if result = result.mul(result); n>>bit&1 == 1 {
			result = result.mul(a)
		}
	}
	return result
}

// addTo adds a to the fraction sum/2^128, and reports whether that reaches 1.
func (a wide) addTo(sum uint128) (uint128, bool) {
	if a.exp > 0 {
		return sum, true
	}
	shift := uint64(-a.exp)
	hi, lo := a.hi>>shift, a.hi>>(shift-64)
	if shift < 64 {
		lo = a.hi<<(64-shift) | a.lo>>shift
	}
	lo, carry := bits.Add64(sum.lo, lo, 1)
	hi, carry = bits.Add64(sum.hi, hi, carry)
	return uint128{hi, lo}, carry != 0
}
