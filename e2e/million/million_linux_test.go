package million

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/cpu"

	"github.com/tombola-bft/tombola/internal/must"
)

// baseline is the last commit before the vector verifier.
const baseline = "fb24d6d845692ac7d455e79fafa7756c4f864d6a"

var (
	validators = flag.Int("validators", 1_000_000, "the size of the roster")
	heights    = flag.Int("heights", 6, "how many to feed; the first is not measured")
	rounds     = flag.Int("rounds", 3, "how often each program is run")
	roundTrip  = flag.Duration("round-trip", defaultRoundTrip, "between the node and a neighbour")
	before     = flag.String("before", baseline, "the `commit` to compare with, or none if empty")
	profiles   = flag.String("perf", "", "have perf(1) record each run into this `folder`")
)

func TestANodeDecidesAndRelaysWhatItIsFed(t *testing.T) {
	f := drawFeed(t, 3000, 2)
	c := run{feed: f, roundTrip: defaultRoundTrip}.measure(t, must.Get(os.Executable()))
	t.Logf("%+v", c)
	checkTraffic(t, f, c)
}

// checkTraffic makes sure that a node is not cheap for want of work.
func checkTraffic(t *testing.T, f *feed, c cost) {
	if c.fromNode.Pushed < f.Quorum/2 || c.fromNode.Announced+c.fromNode.Pushed < f.Quorum {
		t.Errorf("the node relays too little of two quorums of %d: %+v", f.Quorum, c.fromNode)
	}
	if c.toNode.Answered == 0 {
		t.Errorf("the node has pulled no ticket: %+v", c.toNode)
	}
}

func TestAHeightTakesAThirdOfTheCPU(t *testing.T) {
	if os.Getenv("TOMBOLA_LONG") != "1" {
		t.Skip("set TOMBOLA_LONG=1")
	}
	if *heights < 2 || *rounds < 1 {
		t.Fatal("it takes at least two heights and one round")
	}
	r := run{feed: cachedFeed(t, os.Getenv("TOMBOLA_MILLION_CACHE"), *validators, *heights), roundTrip: *roundTrip, settle: true}
	type side struct {
		name, program string
		cpu           []time.Duration
	}
	sides := []*side{{name: "now", program: build(t, repository)}}
	if *before != "" {
		sides = append(sides, &side{name: "before", program: build(t, unpack(t, *before))})
	}
	for round := range *rounds {
		for _, s := range sides {
			name := fmt.Sprint(s.name, "-", round+1)
			if *profiles != "" {
				r.profile = filepath.Join(*profiles, name+".perf")
			}
			if !t.Run(name, func(t *testing.T) {
				c := r.measure(t, s.program)
				t.Logf("a height takes %s of CPU and allocates %d kB; in %d heights, %d Votes attempted and %d garbage collections",
					rounded(c.cpu), c.allocated/1000, c.heights, c.votes, c.collections)
				if later := c.collection; c.collections == 0 {
					t.Logf("one takes %s for a heap of %d MB, which makes %s a height", rounded(later.cpu), later.live/1e6, rounded(c.total()))
				}
				t.Logf("to the node %+v; from it %+v", c.toNode, c.fromNode)
				checkTraffic(t, r.feed, c)
				s.cpu = append(s.cpu, c.total())
			}) {
				return
			}
		}
	}
	if len(sides) == 2 {
		now, then := median(sides[0].cpu), median(sides[1].cpu)
		t.Logf("%d validators, a quorum of %d: %s a height, and %s at %.7s: %.3f of it", *validators, r.feed.Quorum, now, then, *before, float64(now)/float64(then))
		if 3*now > then {
			t.Errorf("that is over a third; it needs idle cores, and AVX-512 IFMA (here: %t)", cpu.X86.HasAVX512IFMA)
		}
	}
}

func median(times []time.Duration) time.Duration {
	return rounded(slices.Sorted(slices.Values(times))[len(times)/2])
}

func rounded(d time.Duration) time.Duration { return d.Round(100 * time.Microsecond) }
