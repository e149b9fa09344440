package report

import (
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/testnet"
)

var brokenNumber = regexp.MustCompile(`NaN|Inf\b|ZgotmplZ|%!`)

func TestPagesStayBoundedAndWhole(t *testing.T) {
	noSteps := madeUpRun(4, 4, 0)
	noSteps.Result.Elapsed, noSteps.Result.BytesPerNode, noSteps.Result.Nodes = 0, 0, make([]testnet.Node, 4)
	trials := make([]sim.Trial, sim.MaxTrials)
	trials[777_777] = sim.Trial{Invalid: true, Iterations: 5000}
	for name, c := range map[string]struct {
		page Page
		want string
	}{
		"no steps":    {noSteps, "ended before its first step"},
		"most nodes":  {madeUpRun(testnet.MaxNodes, testnet.MaxNodes, 30), "(6 between them are not drawn)"},
		"many steps":  {madeUpRun(4, 4, 30_000), "The first 1,000 and the last 500 of 30,000 steps"},
		"most trials": {Sim{Runs: []SimRun{{Result: &sim.Result{Trials: len(trials), Outcomes: trials}}}}, `class="triangle" d="M50 310`},
	} {
		html := string(must.Get(c.page.HTML()))
		if len(html) > 8<<20 || !strings.Contains(html, c.want) || brokenNumber.MatchString(html) {
			t.Errorf("%s: %d bytes, broken number %q, and want %q", name, len(html), brokenNumber.FindString(html), c.want)
		}
		if strings.Contains(html, "<script") || strings.Contains(html, "://") {
			t.Errorf("%s: the page is not self-contained", name)
		}
	}
}

func TestAxesHoldTheirValues(t *testing.T) {
	coins := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		top := math.Pow(10, coins.Float64()*11-2)
		count := 1 + coins.IntN(1+int(min(top, 1e6)))
		linear := linearAxis("", top, 0.1)
		if linear.place(0) != 0 || linear.place(top) > 100.001 || top > 1 && linear.place(top) < 50 {
			t.Fatalf("0 to %g lie at %s to %s", top, linear.place(0), linear.place(top))
		}
		log := logAxis("", top/50, top)
		if log.place(top/50) < 0 || log.place(top) > 100 {
			t.Fatalf("%g lies at %s on a log scale", top, log.place(top))
		}
		for _, a := range []axis{linear, log, indexAxis("", 1, count)} {
			var labels []string
			for _, tick := range a.Ticks {
				labels = append(labels, tick.Label)
			}
			if n := len(labels); n == 0 || n > maxIntervals+1 || len(slices.Compact(slices.Clone(labels))) != n {
				t.Fatalf("for %g and %d the ticks are %q", top, count, labels)
			}
		}
	}
}

func TestLeadingBlock(t *testing.T) {
	a, b := consensus.HashValue(consensus.Hash{1}), consensus.HashValue(consensus.Hash{2})
	step := func(kind consensus.Kind, v consensus.Value, senders ...keys.Index) testnet.Step {
		s := testnet.Step{Instance: 1, Kind: kind}
		for _, sender := range senders {
			s.Speakers = append(s.Speakers, testnet.Ticket{Sender: sender, Value: v, Seats: 1})
		}
		return s
	}
	for name, steps := range map[string][]testnet.Step{
		"a later iteration wins":  {step(consensus.Vote, a, 0, 1), step(consensus.Vote, b, 0, 1), step(consensus.Commit, b, 0)},
		"a later proposal is not": {step(consensus.Commit, b, 0, 1), step(consensus.Propose, a, 0, 1)},
		"the faulty do not count": {step(consensus.Vote, b, 0, 1), step(consensus.Commit, a, 2)},
	} {
		if got := leadingBlocks(&testnet.Result{Steps: steps, Nodes: []testnet.Node{{}, {}, {Fault: testnet.Equivocate}}})[1]; got != b {
			t.Errorf("%s: %s leads", name, got)
		}
	}
}

func TestAQuorumIsForOneValue(t *testing.T) {
	step := testnet.Step{Needed: 3, Speakers: []testnet.Ticket{{At: time.Second}}}
	for i, want := range []string{"counted 1 of 3", "counted 1 of 3", "counted 2 of 3", "counted 2 of 3", "quorum of 3 in 4 s", "quorum of 3 in 4 s"} {
		step.Arrivals = append(step.Arrivals, testnet.Ticket{Value: consensus.BitValue(consensus.Bit(i % 2)), Seats: 1, At: time.Duration(i+1) * time.Second})
		if got := arrivalOutcome(step); got != want {
			t.Errorf("after %d tickets: %q, want %q", i+1, got, want)
		}
	}
}

func BenchmarkThousandNodes(b *testing.B) {
	page := madeUpRun(1000, 288, 400)
	for b.Loop() {
		b.ReportMetric(float64(len(must.Get(page.HTML()))), "page-bytes")
	}
}
