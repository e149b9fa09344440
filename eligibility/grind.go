package eligibility

import (
	"math"
	"sort"
)

// grindBits is log2 of the blocks that a corrupt proposer is assumed to try, in
// search of one whose hash elects its friends.
const grindBits = 48

// floorLog2 is where the sums below stop. What they leave out is added back, so
// that they stay upper bounds; it is far below any level of security.
const floorLog2 = -float64(MaxSecurity) - 64

// sureSeats is the least that C below can be, as P[C ≥ k] = min(1, 2^grindBits · P[Bin(f, p) ≥ k]).
func (c Committee) sureSeats() Seats {
	return least(0, func(k Seats) bool { return c.Chance().AtLeastLog2(c.Corrupt, k+1) <= -grindBits })
}

// leastForgedChainQuorum is a quick lower bound on a chain's forgedQuorum.
func (c Committee) leastForgedChainQuorum() func(quorum Seats) float64 {
	sure := c.sureSeats()
	return func(t Seats) float64 {
		return iterationPairs + c.Chance().AtLeastLog2(c.Nodes-c.Corrupt, 2*(t-min(t, sure)))
	}
}

// groundSeats returns a function from k to log2 P[C₁ + C₂ + H ≥ k]. Each Cᵢ is
// the corrupt seats for the best of 2^grindBits blocks, and H the honest seats,
// which the proposer cannot foresee.
func (c Committee) groundSeats() func(k Seats) float64 {
	chance := c.Chance()
	if !c.Sampled() || c.Corrupt == 0 {
		return func(k Seats) float64 { return chance.AtLeastLog2(c.Nodes+c.Corrupt, k) }
	}

	sure := c.sureSeats()
	one := []float64{1 - math.Exp2(grindBits+chance.AtLeastLog2(c.Corrupt, sure+1))}
	if corrupt := newBinomial(chance, c.Corrupt); sure < Seats(c.Corrupt) {
		k := float64(sure + 1)
		for mass := math.Exp(corrupt.logMass(k) + grindBits*math.Ln2); mass > math.Exp2(floorLog2-16); k++ {
			one = append(one, mass)
			mass *= corrupt.step(k)
		}
	}
	both := make([]float64, 2*len(one)-1)
	for i, first := range one {
		both[2*i] += first * first
		sums := both[2*i+1:][:len(one)-i-1]
		for j, second := range one[i+1:] {
			sums[j] += 2 * first * second
		}
	}

	honest := c.Nodes - c.Corrupt
	return func(k Seats) float64 {
		if k <= 2*sure {
			return 0
		}
		// With i seats over 2·sure from the corrupt, the honest must bring need-i.
		need := k - 2*sure
		first := sort.Search(len(both), func(i int) bool {
			return Seats(i) >= need || chance.AtLeastLog2(honest, need-Seats(i)) > floorLog2-16
		})
		if first == len(both) {
			if k > Seats(c.Nodes+c.Corrupt) {
				return math.Inf(-1)
			}
			return floorLog2
		}
		b := newBinomial(chance, honest)
		at := float64(need - Seats(first))
		tail, mass := math.Exp2(chance.AtLeastLog2(honest, Seats(at))), math.Exp(b.logMass(at))
		sum := math.Exp2(floorLog2)
		for _, weight := range both[first:] {
			sum += weight * tail
			if at > 0 {
				at--
				mass /= b.step(at)
				tail += mass
			}
		}
		return min(0, math.Log2(sum))
	}
}
