package report

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/browsertest"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/sim/adversary"
	"github.com/tombola-bft/tombola/testnet"
)

// readCells gives, for each picture, the cells that each symbol's ink covers.
func readCells(t *testing.T, tab *browsertest.Tab, selector string) []map[symbol][]int {
	return browsertest.Eval[[]map[symbol][]int](t, tab, fmt.Sprintf(`[...document.querySelectorAll(%q)].map(svg => {
		const {width, height} = svg.viewBox.baseVal, columns = width / 10, found = {};
		for (const path of svg.querySelectorAll("path"))
			for (let i = 0; i < columns * height / 10; i++) {
				const at = new DOMPoint(i %% columns * 10, Math.floor(i / columns) * 10);
				if (path.isPointInStroke(at) || path.isPointInFill(at)) (found[path.classList[0]] ??= []).push(i);
			}
		return found;
	})`, selector))
}

// readMarks reads each mark's value off the vertical axis, as a person would.
func readMarks(t *testing.T, tab *browsertest.Tab, section string, log bool) []float64 {
	return browsertest.Eval[[]float64](t, tab, fmt.Sprintf(`(() => {
		const svg = document.querySelector("%s .plot > svg"), [to, from] = %t ? [Math.log, Math.exp] : [x => x, x => x];
		const middle = e => { const box = e.getBoundingClientRect(); return (box.top + box.bottom) / 2 };
		const value = e => to(parseFloat(e.textContent.replace(",", "")) * ({k: 1e3, M: 1e6}[e.textContent.at(-1)] ?? 1));
		const lines = [...svg.querySelectorAll(".grid")].map(middle), labels = [...svg.querySelectorAll(".y")].map(value);
		return [...svg.querySelectorAll("use")].map(e => from(labels[0] + (labels.at(-1) - labels[0]) * (middle(e) - lines[0]) / (lines.at(-1) - lines[0])));
	})()`, section, log))
}

func wantText(t *testing.T, tab *browsertest.Tab, selector string, parts ...string) {
	t.Helper()
	text := tab.Text(t, selector)
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s lacks %q: %.400s", selector, part, text)
		}
	}
}

// checkTestnet holds what the browser draws against the result.
func checkTestnet(t *testing.T, tab *browsertest.Tab, r *testnet.Result) {
	pictures := readCells(t, tab, "#speakers > .multiples svg")
	if len(pictures) != min(len(r.Steps), openCrowds) {
		t.Fatalf("%d pictures of %d steps", len(pictures), len(r.Steps))
	}
	for i, drawn := range pictures {
		want := map[symbol][]int{}
		for _, ticket := range r.Steps[i].Speakers {
			s := map[string]symbol{"0": dot, "1": square, "-": diamond}[ticket.Value.String()]
			if r.Nodes[ticket.Sender].Fault != "" {
				s = cross
			} else if s == "" {
				s = dot
			}
			want[s] = append(want[s], int(ticket.Sender))
		}
		if r.Committee.Protocol == eligibility.Chain { // which block leads has a test of its own
			drawn[dot], drawn[square] = slices.Sorted(slices.Values(append(drawn[dot], drawn[square]...))), nil
		}
		for _, s := range []symbol{dot, square, diamond, cross} {
			if nodes := slices.Compact(slices.Sorted(slices.Values(want[s]))); !slices.Equal(drawn[s], nodes) {
				t.Errorf("step %d has a %s on %v, want %v", i, s, drawn[s], nodes)
			}
		}
	}
	bytes, times := readMarks(t, tab, "#bytes", false), readMarks(t, tab, "#decisions", false)
	if len(bytes) != len(r.Nodes) || len(times) != len(r.Nodes) {
		t.Fatalf("%d and %d marks for %d nodes", len(bytes), len(times), len(r.Nodes))
	}
	second := 1.0
	if strings.Contains(tab.Text(t, "#decisions .plot"), "(ms)") {
		second = 1000
	}
	for i, node := range r.Nodes {
		at := min(node.DecidedAt, r.Elapsed)
		if node.Value.IsZero() {
			at = r.Elapsed
		}
		if math.Abs(bytes[i]*1000-float64(node.Bytes)) > r.BytesPerNode/50 || math.Abs(times[i]/second-at.Seconds()) > r.Elapsed.Seconds()/50 {
			t.Fatalf("node %d reads as %.2f kB at %.3f s, want %d bytes at %s", i, bytes[i], times[i]/second, node.Bytes, at)
		}
	}
	if marked := tab.Count(t, "#bytes .plot .cross"); marked != len(r.Nodes)-r.Honest {
		t.Errorf("%d nodes are marked as faulty, want %d", marked, len(r.Nodes)-r.Honest)
	}
}

func TestTestnetPages(t *testing.T) {
	tab := browsertest.Start(t)
	for _, c := range []struct {
		name string
		cfg  testnet.Config
		want []string
	}{
		{"psync-4", testnet.Config{Nodes: 4, Faulty: 1, Fault: testnet.Equivocate, Inputs: consensus.OneInputs},
			[]string{"3 honest nodes agreed on 1", "1 equivocating", "faulty, spoke", "counted by node 0"}},
		{"broadcast", testnet.Config{Nodes: 4, Broadcast: true, Inputs: consensus.ZeroInputs}, []string{"agreed on 0", "Send"}},
		{"alone", testnet.Config{Nodes: 1}, []string{"1 honest node agreed", "quorum of 1 in"}},
		{"phase-king", testnet.Config{Protocol: eligibility.PhaseKing, Nodes: 4, Faulty: 1},
			[]string{"3 honest nodes agreed", "between them are not drawn", "all 4 nodes"}},
		{"chain", testnet.Config{Protocol: eligibility.Chain, Nodes: 4, Blocks: 6}, []string{"agreed on 6 blocks", "height 2", "the leading block"}},
		{"undecided", testnet.Config{Nodes: 4, Faulty: 2, Inputs: consensus.OneInputs},
			[]string{"No agreement: 0 of 2 honest nodes decided", "the failure bound does not apply", "counted 2 of 3", "undecided at the end"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			page := realRun(t, c.cfg)
			open(t, tab, page)
			tab.Inspect(t, "testnet-"+c.name)
			wantText(t, tab, "body", c.want...)
			checkTestnet(t, tab, page.Result)
		})
	}

	t.Run("1000", func(t *testing.T) {
		page := madeUpRun(1000, 116, 4)
		open(t, tab, page)
		tab.Inspect(t, "testnet-1000")
		wantText(t, tab, "body", "950 honest nodes agreed on 1", "116 of 1,000", "116 spoke", "4,000 if everyone spoke")
		checkTestnet(t, tab, page.Result)
	})

	t.Run("disagreement and markup", func(t *testing.T) {
		page := madeUpRun(20, 10, 2)
		page.Result.Agreement, page.Result.Late, page.Result.Nodes[3].Value = false, 5, consensus.BitValue(0)
		page.Failure, page.Command, page.Bound = errors.Join(testnet.ErrDisagreed, errors.New(markup)), markup, markup
		open(t, tab, page)
		tab.Inspect(t, "testnet-disagreed")
		wantText(t, tab, "header", "decided differently", markup, "5 tickets came late")
		wantText(t, tab, "pre", markup)
		if elements, zeros := tab.Count(t, "img, i"), tab.Count(t, "#decisions .plot .dot"); elements != 0 || zeros != 1 {
			t.Errorf("text became %d elements, and %d nodes are shown to decide 0", elements, zeros)
		}
	})
}

func TestSimPages(t *testing.T) {
	tab := browsertest.Start(t)
	fifth := must.Get(eligibility.ParseShare("0.2"))

	t.Run("4", func(t *testing.T) {
		open(t, tab, simulate(t, sim.Config{Protocol: eligibility.PartialSync, Trials: 30, Seed: 1}, 4))
		tab.Inspect(t, "sim-4")
		wantText(t, tab, "body", "30 of 30 trials ended in agreement", "Mean multicasts")
		if tab.Count(t, ".trace, #growth") > 0 {
			t.Error("there is a trace with no failure, or a curve of one size")
		}
	})

	t.Run("failures at 1000", func(t *testing.T) {
		page := simulate(t, sim.Config{
			Protocol: eligibility.PartialSync, Corrupt: fifth, Committee: 16, Quorum: 10, Adversary: adversary.Equivocate.New, Trials: 60, Seed: 1,
		}, 1000)
		run := &page.Runs[0]
		var agreed, inconsistent []int
		for i, trial := range run.Outcomes {
			if trial.Inconsistent {
				inconsistent = append(inconsistent, i)
			} else if !trial.Failed() {
				agreed = append(agreed, i)
			}
		}
		if len(agreed) == 0 || len(inconsistent) == 0 {
			t.Fatalf("the test needs trials of both kinds, and has %d and %d", len(agreed), len(inconsistent))
		}
		run.Replay, run.Trace.Events[0].Text = "peer sim --trace", markup
		open(t, tab, page)
		tab.Inspect(t, "sim-1000")
		if drawn := readCells(t, tab, "#outcomes svg.cells")[0]; !slices.Equal(drawn[dot], agreed) || !slices.Equal(drawn[cross], inconsistent) {
			t.Errorf("drawn %v, want dots on %v and crosses on %v", drawn, agreed, inconsistent)
		}
		wantText(t, tab, "h1", fmt.Sprintf("%d of 60 trials ended in a violation", run.Failed))
		wantText(t, tab, ".trace", fmt.Sprint("seed ", *run.FirstFailingSeed), run.Replay, markup, "adversary")
		if rows, elements := tab.Count(t, ".trace tbody tr"), tab.Count(t, "img, i"); rows != len(run.Trace.Events) || elements != 0 {
			t.Errorf("%d rows for %d events, and text became %d elements", rows, len(run.Trace.Events), elements)
		}
	})

	t.Run("sizes", func(t *testing.T) {
		page := simulate(t, sim.Config{Protocol: eligibility.Sync, Corrupt: fifth, Trials: 2, Seed: 1}, 20_000, 4, 1000)
		open(t, tab, page)
		tab.Inspect(t, "sim-sizes")
		var want []float64
		for _, i := range []int{1, 2, 0} {
			want = append(want, page.Runs[i].MeanMulticastsIfEveryone, page.Runs[i].MeanMulticasts)
		}
		if got := readMarks(t, tab, "#growth", true); !slices.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a/b-1) < 0.03 }) {
			t.Errorf("the marks read as %.0f, want %.0f", got, want)
		}
		wantText(t, tab, "#growth", "log scale", "5,000 times the nodes")
	})
}
