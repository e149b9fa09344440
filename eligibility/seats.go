package eligibility

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/tombola-bft/tombola/keys"
)

// Seats is weight in a committee. A ticket counts once for each of its seats.
type Seats uint64

// A Chance is the probability Num/Den that one unit of stake wins a seat.
// If Num >= Den everyone wins, with a seat for each unit.
type Chance struct{ Num, Den uint64 }

// Seats is the number of seats that an output wins; a lower output wins no
// fewer. It is distributed as Bin(stake, c), as if each unit had drawn alone,
// so splitting or pooling stake gains nothing.
//
// Only integers decide it, so every processor agrees. Rounding never adds a
// seat, and takes one from fewer than one output in 2^60. It allocates nothing,
// and takes time in proportion to the seats won.
func (c Chance) Seats(output Output, stake keys.Stake) Seats {
	if c.Num >= c.Den {
		return Seats(stake)
	}
	u := uint128{binary.BigEndian.Uint64(output[:]), binary.BigEndian.Uint64(output[8:])}

	// Nobody wins unless u < stake·Num/Den. For one unit, that is the whole rule.
	scaled, _, _ := u.mul64(c.Den)
	if over, mean := bits.Mul64(uint64(stake), c.Num); over == 0 && scaled >= mean {
		return 0
	}
	if stake == 1 {
		return 1
	}
	return c.invert(u, uint64(stake))
}

// invert returns the least k for which u + P[Bin(n, c) ≤ k] reaches 1.
func (c Chance) invert(u uint128, n uint64) Seats {
	odds := wideOf(c.Num).div(c.Den - c.Num)
	term := wideOf(c.Den - c.Num).div(c.Den).pow(n)
	for k := range n {
		var reached bool
		if u, reached = term.addTo(u); reached {
			return Seats(k)
		}
		term = term.mul(odds).mul(wideOf(n - k)).div(k + 1)
	}
	return Seats(n)
}

// A Rank orders the proposers of one iteration. The lowest wins.
type Rank uint64

// RankOf ranks a ticket so that its chance to come first is its share of all
// the seats drawn. It is an exponential variable with the seats as its rate,
// which is distributed as the least of one such variable for each seat.
// No seats rank last.
func RankOf(output Output, seats Seats) Rank {
	if seats == 0 {
		return math.MaxUint64
	}
	// Seats reads the first half of the output; this half is independent of it.
	x := wideOf(negLog2(binary.BigEndian.Uint64(output[16:]))).div(uint64(seats))
	// The exponent, from -63 to 64, then the mantissa below its leading bit.
	return Rank(uint64(x.exp+64)<<56 | x.hi<<1>>8)
}

// negLog2 returns -log2(u/2^64) in units of 2^-56, and never 0. Each squaring
// doubles the logarithm, and so brings its next bit before the point.
func negLog2(u uint64) uint64 {
	u |= 1
	zeros := bits.LeadingZeros64(u)
	u <<= zeros
	var fraction uint64
	for range 56 {
		hi, lo := bits.Mul64(u, u)
		bit := hi >> 63
		fraction = fraction<<1 | bit
		u = hi<<(1-bit) | lo>>63&^bit
	}
	return uint64(zeros+1)<<56 - fraction
}
