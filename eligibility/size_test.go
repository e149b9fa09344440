package eligibility

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

func mustSize(t testing.TB, r Request) Committee {
	t.Helper()
	c, err := Size(r)
	if err == nil {
		err = c.Validate()
	}
	if err != nil {
		t.Fatalf("%+v: %v", r, err)
	}
	return c
}

func near(a, b float64) bool { return a == b || math.Abs(a-b) < 1e-7 }

func TestTailsAreExact(t *testing.T) {
	for _, n := range []keys.Stake{1, 2, 7, 63, 64, 1000, 1e6, 1e12, 1 << 62} {
		for _, size := range []uint64{1, 5, 300, 999} {
			chance := Chance{size, max(uint64(n), size+1)}
			want := exactBinomial(chance, n)
			for k := Seats(0); k < 1500; k += 1 + k/8 {
				below, atLeast := chance.BelowLog2(n, k), chance.AtLeastLog2(n, k)
				if !near(below, want.below(k)) || !near(max(atLeast, -1000), max(want.atLeast(k), -1000)) {
					t.Errorf("Bin(%d, %v) at %d: tails %v and %v, want %v and %v", n, chance, k, below, atLeast, want.below(k), want.atLeast(k))
				}
			}
		}
	}
}

func TestTailsOfSureThings(t *testing.T) {
	never := math.Inf(-1)
	all, none := Chance{1, 1}, Chance{0, 1}
	got := []float64{all.AtLeastLog2(5, 5), all.AtLeastLog2(5, 6), all.BelowLog2(5, 5), none.AtLeastLog2(5, 1), none.BelowLog2(5, 1)}
	if want := []float64{0, never, never, never, 0}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestSizeMeetsEveryBound(t *testing.T) {
	var table strings.Builder
	for _, protocol := range Protocols() {
		for _, thresholds := range []Thresholds{Tuned, Paper} {
			for _, nodes := range []keys.Stake{100, 1000, 10_000, 1e6, Unbounded} {
				for _, share := range []Share{{1, 10}, {1, 5}} {
					c := mustSize(t, Request{Protocol: protocol, Nodes: nodes, Corrupt: share, Thresholds: thresholds})
					fmt.Fprintln(&table, thresholds, c)
					if protocol == Chain && c.Size > 5000 {
						continue // The reference would take seconds.
					}
					want, usuallyLive := exactBounds(c)
					if !usuallyLive || slices.Max(want) > -float64(protocol.DefaultSecurity()) {
						t.Errorf("%+v has bounds %v, and usually live = %v", c, want, usuallyLive)
					}
					for i, risk := range c.Risks() {
						if !near(max(risk.Log2, -140), max(want[i], -140)) {
							t.Errorf("%+v: %s at 2^%v, want 2^%v", c, risk.Event, risk.Log2, want[i])
						}
					}
				}
			}
		}
	}
	golden.Check(t, "committees.txt", []byte(table.String()))
}

// Options that are stored must give the same network in every release, and networks that were
// sized without this bound must meet it.
func TestTheBoundOnCorruptQuorumsDecidesNoSize(t *testing.T) {
	closest := math.Inf(1)
	for _, protocol := range []Protocol{PartialSync, Chain} {
		for _, thresholds := range []Thresholds{Tuned, Paper} {
			for _, nodes := range []keys.Stake{30, 100, 1000, 100_000, Unbounded} {
				for _, share := range []Share{{1, 10_000}, {1, 1000}, {1, 100}, {1, 30}, {1, 10}, {1, 5}} {
					for _, security := range []Bits{1, 10, 20, 40, 60, 128} {
						c := mustSize(t, Request{Protocol: protocol, Nodes: nodes, Corrupt: share, Thresholds: thresholds, Security: security})
						if !c.Sampled() || c.Corrupt == 0 {
							continue
						}
						// It would have raised the quorum only if one seat less missed it.
						spare := -float64(security) - c.corruptQuorum(c.Quorum-1)
						if closest = min(closest, spare); spare < 0 {
							t.Errorf("%+v at %d bits: it is 2^%.1f with one seat less", c, security, c.corruptQuorum(c.Quorum-1))
						}
					}
				}
			}
		}
	}
	t.Logf("it has at least %.1f bits to spare", closest)
}

func TestACommitteeSetByHandShowsItsCorruptQuorums(t *testing.T) {
	c := Committee{Protocol: Chain, Nodes: 10_000, Corrupt: 2000, Size: 100, Quorum: 70, WeakQuorum: 40}
	if risks := c.Risks(); risks[len(risks)-1].Log2 != 0 {
		t.Errorf("its risks are %v", risks)
	}
}

// The searches skip sizes, so try every one that they skipped.
func TestNoSmallerCommitteeWillDo(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for trial := range 120 {
		r := Request{
			Protocol:   Protocols()[trial%4],
			Thresholds: []Thresholds{Tuned, Paper}[trial/4%2],
			Nodes:      keys.Stake(1 + random.IntN(2<<random.IntN(11))),
			Corrupt:    Share{random.Uint64N(30), 100},
			Security:   Bits(1 + random.IntN(64)),
		}
		found, limit := mustSize(t, r), -float64(r.Security)
		if found.FailureLog2() > limit || found.Sampled() && !found.live(limit) {
			t.Errorf("%+v gives %+v, which misses a bound", r, found)
		}
		c := Committee{Protocol: r.Protocol, Nodes: r.Nodes, Corrupt: r.Corrupt.Of(r.Protocol, r.Nodes)}
		c.Iterations = kingIterations(c.Nodes, c.Corrupt, r.Security)
		for c.Size = 1; c.Size < found.Size; c.Size++ {
			if r.Thresholds == Paper {
				c = search{network: c}.paperAt(c.Size)
			} else {
				forged := c.forgedQuorum()
				c.Quorum = least(0, func(q Seats) bool { return forged(q) <= limit })
				c.WeakQuorum = least(0, func(w Seats) bool { return c.forgedWeakQuorum(w) <= limit })
			}
			if c.live(limit) && c.safe(limit) {
				t.Errorf("%+v gives %+v, but %+v will do", r, found, c)
				break
			}
		}
	}
}

func TestEveryoneAtEverySize(t *testing.T) {
	for _, protocol := range Protocols() {
		for _, n := range []keys.Stake{1, 2, 3, 4, 5, 6, 7, 8, 9, 100, Unbounded} {
			c := mustSize(t, Request{Protocol: protocol, Nodes: n})
			if c != Everyone(protocol, n, 0) || c.Sampled() || c.Chance().Seats(Output{0xff}, n) != Seats(n) {
				t.Errorf("max gives %+v", c)
			}
			if got := c.FailureLog2(); got > -40 || (protocol == PhaseKing) == math.IsInf(got, -1) {
				t.Errorf("%+v fails at 2^%v", c, got)
			}
			if c.Corrupt++; c.Validate() == nil {
				t.Errorf("%+v is valid, with one more corrupt node than the most", c)
			}
		}
	}
}

func TestSmallerTotalsKeepTheBounds(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for _, nodes := range []keys.Stake{100, 1000, 10_007, 1e6, Unbounded} {
		for _, share := range []Share{{0, 1}, {1, 100}, {1, 10}, {1, 5}, {1, 4}} {
			sized := mustSize(t, Request{Protocol: Chain, Nodes: nodes, Corrupt: share})
			size := keys.Stake(sized.Size)
			var totals []keys.Stake
			for i := range keys.Stake(12) {
				totals = append(totals, size+1+i, nodes-i)
			}
			for total := size; total < nodes; total += 1 + keys.Stake(random.Uint64N(uint64(total))) {
				totals = append(totals, total+1)
			}
			for _, total := range totals {
				if total <= size || total > nodes {
					continue
				}
				c := sized.For(total)
				if c.Validate() != nil || c.Size != sized.Size || c.Nodes != total || c.Corrupt+1 < share.Of(Chain, total) {
					t.Errorf("%+v at %d is %+v: %v", sized, total, c, c.Validate())
				}
				if c.FailureLog2() > -60 || !c.live(-60) {
					t.Errorf("%+v at %d misses a bound: %v, short at 2^%v", sized, total, c.Risks(), c.shortQuorum())
				}
			}
			for _, total := range []keys.Stake{1, size, nodes + 1} {
				if got := sized.For(total); got != Everyone(Chain, total, 0) {
					t.Errorf("%+v at %d is %+v, want everyone", sized, total, got)
				}
			}
		}
	}
}

func TestSizeRefusals(t *testing.T) {
	for cause, r := range map[string]Request{
		"unknown protocol":    {Nodes: 4},
		"at least 1":          {Protocol: Sync},
		"over the limit of 4": {Protocol: Sync, Nodes: Unbounded + 1},
		"at most 33 of 100":   {Protocol: Chain, Nodes: 100, Corrupt: Share{34, 100}},
		"at most 49 of 100":   {Protocol: Sync, Nodes: 100, Corrupt: Share{1, 2}},
		"129 bits":            {Protocol: Sync, Nodes: 4, Security: 129},
		"unknown thresholds":  {Protocol: Sync, Nodes: 4, Thresholds: "loose"},
	} {
		if _, err := Size(r); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%+v: error %v, want one about %q", r, err, cause)
		}
	}
}

func TestValidate(t *testing.T) {
	for cause, c := range map[string]Committee{
		"the committee is 0":   {PartialSync, 10, 3, 0, 7, 4, 0},
		"the committee is 11":  {PartialSync, 10, 3, 11, 7, 4, 0},
		"over the limit":       {Sync, Unbounded, 0, MaxCommittee + 1, 7, 0, 0},
		"the quorum is 0":      {PartialSync, 10, 3, 5, 0, 4, 0},
		"the weak quorum is 0": {Chain, 10, 3, 5, 4, 0, 0},
		"no weak quorum":       {Sync, 10, 3, 5, 4, 1, 0},
		"the iterations are 0": {PhaseKing, 10, 3, 5, 4, 0, 0},
		"no fixed number":      {Sync, 10, 3, 5, 4, 0, 1},
		"from 7 to 7":          {PartialSync, 10, 3, 10, 6, 4, 0},
		"from 5 to 6":          {Sync, 10, 4, 10, 7, 0, 0},
		"more than the 3":      {PartialSync, 10, 3, 10, 7, 3, 0},
	} {
		if err := c.Validate(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%+v: error %v, want one about %q", c, err, cause)
		}
	}
}

func TestCommitteeJSON(t *testing.T) {
	encoded, err := json.Marshal(Everyone(PartialSync, 4, 0))
	if err != nil {
		t.Fatal(err)
	}
	golden.Check(t, "committee.json", append(encoded, '\n'))
}

// A committee comes from a genesis file, so any valid one must have bounds.
func FuzzCommittee(f *testing.F) {
	f.Add(uint8(3), uint64(1000), uint64(200), uint64(698), uint64(527), uint64(199))
	f.Add(uint8(3), uint64(Unbounded), uint64(1), uint64(1), uint64(Unbounded), uint64(1))
	f.Add(uint8(0), uint64(Unbounded), uint64(0), uint64(Unbounded), uint64(Unbounded), uint64(0))
	f.Fuzz(func(t *testing.T, protocol uint8, nodes, corrupt, size, quorum, weak uint64) {
		c := Committee{Protocols()[protocol%4], keys.Stake(nodes), keys.Stake(corrupt), Seats(size), Seats(quorum), Seats(weak), 0}
		if c.Protocol == PhaseKing {
			c.Iterations = 100
		}
		if c.Validate() == nil && !(c.FailureLog2() <= 0) {
			t.Errorf("%+v has risks %v", c, c.Risks())
		}
	})
}

func BenchmarkSize(b *testing.B) {
	for _, protocol := range Protocols() {
		for _, percent := range []uint64{20, 30, 32} {
			b.Run(fmt.Sprintf("%s/corrupt=%d%%", protocol, percent), func(b *testing.B) {
				for b.Loop() {
					mustSize(b, Request{Protocol: protocol, Nodes: 1e9, Corrupt: Share{percent, 100}})
				}
			})
		}
	}
}
