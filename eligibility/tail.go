package eligibility

import (
	"math"

	"github.com/tombola-bft/tombola/keys"
)

// AtLeastLog2 is log2 of the probability that this much stake wins k seats or
// more, from the exact binomial tail. It is -Inf if that cannot happen.
func (c Chance) AtLeastLog2(stake keys.Stake, k Seats) float64 {
	_, atLeast := c.tails(stake, k)
	return atLeast / math.Ln2
}

// BelowLog2 is log2 of the probability that this much stake wins fewer than k
// seats. It is -Inf if that cannot happen.
func (c Chance) BelowLog2(stake keys.Stake, k Seats) float64 {
	below, _ := c.tails(stake, k)
	return below / math.Ln2
}

// tails returns ln P[X < k] and ln P[X ≥ k]. It sums the side away from the
// mean, where the terms fall and a tiny result keeps its precision.
func (c Chance) tails(stake keys.Stake, k Seats) (below, atLeast float64) {
	switch {
	case k > Seats(stake), k > 0 && c.Num == 0 && c.Den > 0:
		return 0, math.Inf(-1)
	case k == 0, c.Num >= c.Den:
		return math.Inf(-1), 0
	}
	const negligible = 0x1p-56
	b := newBinomial(c, stake)
	sum := 0.0
	if float64(k) > b.n*b.p {
		for i, term := float64(k), 1.0; term > negligible; i++ {
			sum += term
			term *= b.step(i)
		}
		atLeast = min(0, b.logMass(float64(k))+math.Log(sum))
		return math.Log1p(-math.Exp(atLeast)), atLeast
	}
	for i, term := float64(k-1), 1.0; i >= 0 && term > negligible; i-- {
		sum += term
		term /= b.step(i - 1)
	}
	below = min(0, b.logMass(float64(k-1))+math.Log(sum))
	return below, math.Log1p(-math.Exp(below))
}

// A binomial counts the wins in n draws of chance p = 1-q, with 0 < p < 1.
// Gonum's takes differences of log-gammas, which lose every digit at n = 2^62.
type binomial struct{ n, p, q float64 }

func newBinomial(c Chance, stake keys.Stake) binomial {
	den := float64(c.Den)
	return binomial{n: float64(stake), p: float64(c.Num) / den, q: float64(c.Den-c.Num) / den}
}

// step is P[X = k+1] / P[X = k].
func (b binomial) step(k float64) float64 { return (b.n - k) * b.p / ((k + 1) * b.q) }

// logMass is ln P[X = k]. Stirling's formula, with its error put back, lets the
// huge terms cancel on paper and not in floating point.
func (b binomial) logMass(k float64) float64 {
	switch k {
	case 0:
		return b.n * logOf(b.q, b.p)
	case b.n:
		return b.n * logOf(b.p, b.q)
	}
	rest, excess := b.n-k, k-b.n*b.p
	return stirlingError(b.n) - stirlingError(k) - stirlingError(rest) -
		k*logOf(k/(b.n*b.p), -excess/(b.n*b.p)) -
		rest*logOf(rest/(b.n*b.q), excess/(b.n*b.q)) -
		math.Log(2*math.Pi*k*rest/b.n)/2
}

// logOf is ln x, given also 1-x, which is the more precise where x is near 1.
func logOf(x, oneMinusX float64) float64 {
	if math.Abs(oneMinusX) < 0.5 {
		return math.Log1p(-oneMinusX)
	}
	return math.Log(x)
}

// stirlingError is ln(n!) less Stirling's approximation of it.
func stirlingError(n float64) float64 {
	if n < 64 {
		exact, _ := math.Lgamma(n + 1)
		return exact - (n*math.Log(n) - n + math.Log(2*math.Pi*n)/2)
	}
	return (1.0/12 - (1.0/360-1/(1260*n*n))/(n*n)) / n
}
