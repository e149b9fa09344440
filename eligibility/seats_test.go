package eligibility

import (
	"crypto/sha256"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"sort"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

func randomOutputs(seed byte) func() Output {
	source := rand.NewChaCha8([32]byte{seed})
	return func() (output Output) {
		_, _ = source.Read(output[:])
		return output
	}
}

var seatCases = []struct {
	chance Chance
	stake  keys.Stake
}{
	{Chance{1266, 1e6}, 1},
	{Chance{1, 3}, 1},
	{Chance{1, 2}, 2},
	{Chance{74, 100}, 7},
	{Chance{2830, 2831}, 2000},
	{Chance{2830, 1e9}, 1e6},
	{Chance{5, 1 << 60}, 1 << 59},
	{Chance{2830, 1 << 60}, 1000},
	{Chance{2830, 1 << 60}, 1<<60 - 1},
	{Chance{15443, 1 << 62}, 1 << 62},
	{Chance{1, 1 << 63}, 1 << 62},
	{Chance{math.MaxUint64 - 1, math.MaxUint64}, 50},
}

// thresholds returns 2^128·P[X ≥ k], rounded down, for k from 1.
func thresholds(c Chance, stake keys.Stake) (all []*big.Int) {
	for _, tail := range exactBinomial(c, stake).upperTails()[1:] {
		threshold, _ := zero().SetMantExp(tail, 128).Int(nil)
		all = append(all, threshold)
	}
	return all
}

func TestSeatsMatchTheReference(t *testing.T) {
	next := randomOutputs(1)
	for _, c := range seatCases {
		limits := thresholds(c.chance, c.stake)
		for range 300 {
			output := next()
			u := new(big.Int).SetBytes(output[:16])
			want := sort.Search(len(limits), func(k int) bool { return u.Cmp(limits[k]) >= 0 })
			if got := c.chance.Seats(output, c.stake); got != Seats(want) {
				t.Fatalf("%+v, output %x: %d seats, want %d", c, output, got, want)
			}
		}
	}
}

// Random outputs never come near a threshold. Just above one the seat must be
// lost, so that the bounds on corrupt seats hold however far out in the tail;
// 2^-62 below it the seat must be won.
func TestSeatsAtTheThresholds(t *testing.T) {
	margin := new(big.Int).Lsh(big.NewInt(1), 128-62)
	for _, c := range seatCases {
		seatsAt := func(u *big.Int) (Seats, bool) {
			if u.Sign() < 0 || u.BitLen() > 128 {
				return 0, false
			}
			var output Output
			u.FillBytes(output[:16])
			return c.chance.Seats(output, c.stake), true
		}
		limits := thresholds(c.chance, c.stake)
		for i := 0; i < len(limits); i += 1 + len(limits)/300 {
			k := Seats(i + 1)
			if got, ok := seatsAt(new(big.Int).Add(limits[i], big.NewInt(1))); ok && got >= k {
				t.Errorf("%+v: %d seats just above the threshold for %d", c, got, k)
			}
			if got, ok := seatsAt(new(big.Int).Sub(limits[i], margin)); ok && got < k {
				t.Errorf("%+v: %d seats just below the threshold for %d", c, got, k)
			}
		}
	}
}

// Nodes must agree on these for good, on every processor.
func TestSeatsAndRanksAreStable(t *testing.T) {
	var table strings.Builder
	for _, c := range seatCases {
		for _, output := range []Output{{}, {7: 1}, {1: 1}, sha256.Sum256(fmt.Append(nil, c)), Output(slices.Repeat([]byte{0xff}, 32))} {
			seats := c.chance.Seats(output, c.stake)
			fmt.Fprintf(&table, "%v %x %d %016x\n", c, output, seats, RankOf(output, seats))
		}
	}
	golden.Check(t, "seats.txt", []byte(table.String()))
}

var rosters = map[string][]keys.Stake{
	"even":   slices.Repeat([]keys.Stake{1}, 20),
	"small":  {1, 2, 3, 4, 30},
	"skewed": {1 << 60, 1 << 58, 1 << 55, 1 << 52, 1 << 30, 1},
	// The first holds as much as the next sixteen together.
	"split": append([]keys.Stake{1 << 60}, slices.Repeat([]keys.Stake{1 << 56}, 16)...),
}

func sumOf(stakes []keys.Stake) (total keys.Stake) {
	for _, stake := range stakes {
		total += stake
	}
	return total
}

// wantShares checks that each count is within five deviations of its stake's share.
func wantShares(t *testing.T, name string, stakes []keys.Stake, counts []float64, expected float64) {
	t.Helper()
	for i, stake := range stakes {
		want := expected * float64(stake) / float64(sumOf(stakes))
		if math.Abs(counts[i]-want) > 5*math.Sqrt(want) {
			t.Errorf("%s: stake %d has %v, want about %.1f", name, stake, counts[i], want)
		}
	}
}

func TestSeatsFollowStake(t *testing.T) {
	next := randomOutputs(2)
	for name, stakes := range rosters {
		size := min(2830, uint64(sumOf(stakes))/2)
		chance, draws := Chance{size, uint64(sumOf(stakes))}, 1_000_000/size
		seats := make([]float64, len(stakes))
		for range draws {
			for i, stake := range stakes {
				seats[i] += float64(chance.Seats(next(), stake))
			}
		}
		wantShares(t, name, stakes, seats, float64(draws*size))
	}
}

func TestAuthorshipFollowsStake(t *testing.T) {
	next := randomOutputs(3)
	for name, stakes := range rosters {
		for _, chance := range []Chance{{5, uint64(sumOf(stakes))}, {1, 1}} {
			authored, blocks := make([]float64, len(stakes)), 0.0
			ranks := make([]Rank, len(stakes))
			for range 20_000 {
				for i, stake := range stakes {
					output := next()
					ranks[i] = RankOf(output, chance.Seats(output, stake))
				}
				if best := slices.Min(ranks); best != RankOf(Output{}, 0) {
					authored[slices.Index(ranks, best)]++
					blocks++
				}
			}
			wantShares(t, fmt.Sprint(name, chance), stakes, authored, blocks)
		}
	}
}

// Not only the mean: the parts' seats together must have the whole's distribution.
func TestSplittingGainsNothing(t *testing.T) {
	const draws, whole = 20_000, keys.Stake(1 << 60)
	next, chance := randomOutputs(4), Chance{12, 1 << 62}
	want := exactBinomial(chance, whole)
	for _, parts := range [][]keys.Stake{{whole}, {whole - 1, 1}, {whole / 4, whole / 4 * 3}, slices.Repeat([]keys.Stake{whole / 16}, 16)} {
		var seen [10]float64
		for range draws {
			var seats Seats
			for _, part := range parts {
				seats += chance.Seats(next(), part)
			}
			seen[min(seats, 9)]++
		}
		var chiSquare float64
		for k, count := range seen {
			mass, _ := want[k].Float64()
			if k == 9 {
				mass, _ = want[k:].total().Float64()
			}
			excess := count - draws*mass
			chiSquare += excess * excess / (draws * mass)
		}
		if p := (distuv.ChiSquared{K: 9}).Survival(chiSquare); p < 1e-4 {
			t.Errorf("%d parts: seats %v have a p-value of %g", len(parts), seen, p)
		}
	}
}

func TestSeatsAllocateNothing(t *testing.T) {
	for _, c := range seatCases {
		if n := testing.AllocsPerRun(5, func() { RankOf(Output{1: 1}, c.chance.Seats(Output{1: 1}, c.stake)) }); n != 0 {
			t.Errorf("%+v: %v allocations", c, n)
		}
	}
}

func FuzzSeats(f *testing.F) {
	f.Add(uint16(5), uint64(1)<<62, uint64(1)<<61, []byte{0x80})
	f.Add(uint16(0), uint64(3), uint64(2), []byte{})
	f.Add(uint16(1), uint64(3), uint64(0), []byte{})
	f.Fuzz(func(t *testing.T, size uint16, total, stake uint64, prefix []byte) {
		chance := Chance{uint64(size % 1024), total}
		if chance.Num >= total || stake > total {
			return
		}
		var output Output
		copy(output[:], prefix)
		got := chance.Seats(output, keys.Stake(stake))
		u := new(big.Int).SetBytes(output[:16])
		if got > Seats(stake) || got > 0 && u.Cmp(thresholds(chance, keys.Stake(stake))[got-1]) > 0 {
			t.Errorf("%d seats are more than the reference gives", got)
		}
	})
}

func BenchmarkSeats(b *testing.B) {
	for _, stake := range []keys.Stake{1, 1 << 40, 1 << 50, 1 << 60} {
		b.Run(fmt.Sprintf("stake=2^%.0f", math.Log2(float64(stake))), func(b *testing.B) {
			output := Output{}
			for b.Loop() {
				output[0]++
				output[1] = 0x80
				Chance{2830, 1 << 60}.Seats(output, stake)
			}
		})
	}
}
