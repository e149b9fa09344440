package eligibility

import (
	"math"
	"math/big"

	"github.com/tombola-bft/tombola/keys"
)

// This file works the same probabilities out the slow way, in 512-bit numbers,
// and shares no arithmetic with the package.

func exact[T ~uint64](v T) *big.Float { return new(big.Float).SetPrec(512).SetUint64(uint64(v)) }

func zero() *big.Float { return exact(uint64(0)) }
func unit() *big.Float { return exact(uint64(1)) }

func exactPow(x *big.Float, n uint64) *big.Float {
	result := unit()
	for x = zero().Set(x); n > 0; n >>= 1 {
		if n&1 == 1 {
			result.Mul(result, x)
		}
		x.Mul(x, x)
	}
	return result
}

func exactLog2(x *big.Float) float64 {
	mantissa := new(big.Float)
	exponent := x.MantExp(mantissa)
	m, _ := mantissa.Float64()
	return math.Log2(m) + float64(exponent)
}

// A distribution is P[X = k] for each k. It stops where the rest is below 2^-1200.
type distribution []*big.Float

func exactBinomial(c Chance, n keys.Stake) distribution {
	mass := exactPow(zero().Quo(exact(c.Den-c.Num), exact(c.Den)), uint64(n))
	odds := zero().Quo(exact(c.Num), exact(c.Den-c.Num))
	d := distribution{mass}
	for k := range n {
		next := zero().Mul(mass, odds)
		next.Quo(next.Mul(next, exact(n-k)), exact(k+1))
		if next.Cmp(mass) < 0 && next.MantExp(nil) < -1200 {
			break
		}
		d, mass = append(d, next), next
	}
	return d
}

func (d distribution) total() *big.Float {
	sum := zero()
	for _, mass := range d {
		sum.Add(sum, mass)
	}
	return sum
}

func (d distribution) below(k Seats) float64   { return exactLog2(d[:min(int(k), len(d))].total()) }
func (d distribution) atLeast(k Seats) float64 { return exactLog2(d[min(int(k), len(d)):].total()) }

// upperTails is P[X ≥ k] for each k, down to a last zero.
func (d distribution) upperTails() []*big.Float {
	tails := make([]*big.Float, len(d)+1)
	tails[len(d)] = zero()
	for k := len(d) - 1; k >= 0; k-- {
		tails[k] = zero().Add(tails[k+1], d[k])
	}
	return tails
}

// exactGround is log2 P[C₁ + C₂ + Bin(n-f, p) ≥ k], with 2^48 tries for each Cᵢ.
func exactGround(c Committee, k Seats) float64 {
	tails := exactBinomial(c.Chance(), c.Corrupt).upperTails()
	for i, tail := range tails {
		if tail.SetMantExp(tail, 48).Cmp(unit()) > 0 {
			tails[i] = unit()
		}
	}
	mass := map[int]*big.Float{}
	for i := range len(tails) - 1 {
		if m := zero().Sub(tails[i], tails[i+1]); m.Sign() > 0 && m.MantExp(nil) > -220 {
			mass[i] = m
		}
	}
	honest := exactBinomial(c.Chance(), c.Nodes-c.Corrupt).upperTails()
	sum, term := zero(), zero()
	for i, first := range mass {
		for j, second := range mass {
			term.Mul(first, second)
			sum.Add(sum, term.Mul(term, honest[min(max(int(k)-i-j, 0), len(honest)-1)]))
		}
	}
	return exactLog2(sum)
}

// exactBounds returns log2 of each bound on a sampled committee: those that the
// security limits, in the order of Risks, and whether the milder ones hold.
func exactBounds(c Committee) (risks []float64, usuallyLive bool) {
	bin := func(n keys.Stake) distribution { return exactBinomial(c.Chance(), n) }
	n, f, t, w := c.Nodes, c.Corrupt, c.Quorum, c.WeakQuorum
	honest := bin(n - f)
	switch c.Protocol {
	case Sync:
		return []float64{10 + bin(f).atLeast(t), honest.below(t)}, true
	case PhaseKing:
		q := zero().Quo(unit(), exact(2*n))
		good := exactPow(zero().Sub(unit(), q), uint64(n+f-1))
		good.Quo(good.Mul(good.Mul(good, q), exact(n-f)), exact(uint64(2)))
		r := math.Log2(float64(c.Iterations))
		return []float64{r + bin(n+f).atLeast(2*t), r + honest.below(t), exactLog2(exactPow(good.Sub(unit(), good), uint64(c.Iterations-1)))}, true
	case PartialSync:
		return []float64{20 + bin(n+f).atLeast(2*t), 33 + bin(f).atLeast(w), honest.below(w), 34 + bin(f).atLeast(t)},
			honest.below(t) <= -7 && bin((n-f)/2).below(w) <= -1
	}
	return []float64{20 + exactGround(c, 2*t), 33 + bin(f).atLeast(w), honest.below(w), 81 + bin(f).atLeast(t)}, honest.below(t) <= -7
}
