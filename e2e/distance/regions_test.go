package distance

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// roundTrips are in milliseconds, rounded, and typical of the large clouds' regions.
var roundTrips = [...][]int{
	{1},                                   // California
	{62, 1},                               // Virginia
	{130, 68, 1},                          // Ireland
	{150, 92, 24, 1},                      // Frankfurt
	{168, 110, 38, 22, 1},                 // Stockholm
	{230, 188, 122, 115, 136, 1},          // Mumbai
	{106, 148, 202, 226, 244, 128, 1},     // Tokyo
	{132, 176, 232, 228, 258, 130, 34, 1}, // Seoul
	{138, 198, 256, 250, 272, 150, 104, 136, 1},      // Sydney
	{174, 114, 176, 202, 222, 300, 256, 288, 310, 1}, // São Paulo
}

func regionDelay(a, b int) time.Duration {
	a, b = a%len(roundTrips), b%len(roundTrips)
	return time.Duration(roundTrips[max(a, b)][min(a, b)]) * ms / 2
}

// limit is the mean interval if work took no time, and a random proposer began each height
// on deciding the last: its block, a quorum of Votes, a quorum of Commits.
func limit(validators int, delay func(a, b int) time.Duration) time.Duration {
	const heights = 2000
	hop := func(from, to int) time.Duration {
		if from == to {
			return 0
		}
		return delay(from, to)
	}
	quorums := func(sent []time.Duration) (heard []time.Duration) {
		for to := range validators {
			arrivals := make([]time.Duration, validators)
			for from := range arrivals {
				arrivals[from] = sent[from] + hop(from, to)
			}
			slices.Sort(arrivals)
			heard = append(heard, arrivals[2*validators/3])
		}
		return heard
	}
	random, decided := rand.New(rand.NewPCG(1, 1)), make([]time.Duration, validators)
	for range heights {
		proposer := random.IntN(validators)
		voted := make([]time.Duration, validators)
		for i := range voted {
			voted[i] = max(decided[i], decided[proposer]+hop(proposer, i))
		}
		decided = quorums(quorums(voted))
	}
	return decided[0] / heights
}

func TestTheLimitOfEqualDelaysIsThree(t *testing.T) {
	if got := limit(7, uniform(50*ms)); got != 150*ms {
		t.Errorf("it is %s", got)
	}
}

func TestTenRegionsComeNearTheirLimit(t *testing.T) {
	validators, blocks := 20, 60
	if long() {
		validators, blocks = 50, 200
	}
	best := limit(validators, regionDelay)
	run(t, layout{validators: validators, delay: regionDelay}, func(n *network) {
		intervals := n.intervals(blocks)
		got, byRegion := mean(intervals), make([]int, len(roundTrips))
		for author, count := range n.authors() {
			byRegion[int(author)%len(roundTrips)] += count
		}
		if t.Logf("blocks by region: %v", byRegion); slices.Max(byRegion) > blocks/4 {
			t.Error("one region wrote over a quarter")
		}
		if t.Logf("%d validators: a block in %s, and the limit is %s; the slowest took %s", validators, got, best, slices.Max(intervals)); got > best*5/4 {
			t.Errorf("that is over a quarter more: %v", intervals)
		}
	})
}
