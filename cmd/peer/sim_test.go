package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/sim"
)

// The golden file also shows that a seed gives the same bytes on every machine.
func TestSimOutput(t *testing.T) {
	var all strings.Builder
	for _, line := range []string{
		"--nodes 200 --adversary equivocate",
		"--nodes 200 --adversary equivocate --json",
		"--protocol sync --nodes 1000,1e4 --trials 5",
		"--protocol sync --nodes 10000 --adversary flip --eligibility round --inputs 1 --trials 3",
		"--protocol sync --nodes 10000 --adversary flip --eligibility round --inputs 1 --trials 1 --trace",
		"--protocol sync --nodes 7 --corrupt max --sender 2 --lottery ecvrf --trials 1 --trace",
		"--protocol chain --nodes 200 --committee 30 --quorum 21 --adversary grind --trials 5",
	} {
		stdout, stderr, status := runPeer(t, append([]string{"sim"}, strings.Fields(line)...)...)
		fmt.Fprintf(&all, "$ peer sim %s\n%s%sstatus %d\n\n", line, stdout, stderr, status)
	}
	golden.Check(t, "sim.txt", []byte(all.String()))
}

func TestSimReplaysTheFirstFailure(t *testing.T) {
	for _, line := range []string{
		"--nodes 200 --committee 30 --quorum 21 --weak-quorum 8 --adversary equivocate --inputs random --seed 5 --trials 200",
		"--protocol sync --nodes 2000 --corrupt 1/3 --security 20 --thresholds paper --adversary impersonate --eligibility unverified --sender 3 --trials 2",
		"--protocol chain --nodes 7 --corrupt max --faulty 3 --lottery ecvrf --adversary equivocate --trials 2",
	} {
		var first, again struct {
			Seed   *sim.Seed `json:"first_failing_seed"`
			Replay string
			Trace  *sim.Trace
		}
		stdout, _, status := runPeer(t, strings.Fields("sim --json --trace "+line)...)
		if err := json.Unmarshal([]byte(stdout), &first); err != nil || status != statusFailed || first.Seed == nil {
			t.Fatalf("%s: status %d, %v, %s", line, status, err, stdout)
		}
		stdout, _, status = runPeer(t, append(strings.Fields(first.Replay)[1:], "--json")...)
		if err := json.Unmarshal([]byte(stdout), &again); err != nil || status != statusFailed {
			t.Fatalf("%s: status %d, %v", first.Replay, status, err)
		}
		if *again.Seed != *first.Seed || len(first.Trace.Events) == 0 || again.Trace.String() != first.Trace.String() {
			t.Errorf("%s gave\n%s\nand not\n%s", first.Replay, again.Trace, first.Trace)
		}
	}
}

func TestSimJSONOfSeveralSizes(t *testing.T) {
	stdout, _, _ := runPeer(t, "sim", "--nodes", "4, 10", "--json")
	var got struct{ Sizes []struct{ Nodes, Trials int } }
	if err := json.Unmarshal([]byte(stdout), &got); err != nil || len(got.Sizes) != 2 || got.Sizes[1].Nodes != 10 || got.Sizes[1].Trials != 20 {
		t.Errorf("%v: %s", err, stdout)
	}
}

func TestSimRefusals(t *testing.T) {
	for line, cause := range map[string]string{
		"--nodes 0":                            "from 1 to 10000000 nodes",
		"--nodes 1e9":                          "from 1 to 10000000 nodes",
		"--nodes 10,,20":                       "from 1 to 10000000 nodes",
		"--nodes 1,000,000":                    "write a million as",
		"--nodes 5" + strings.Repeat(",5", 32): "at most 32 sizes",
		"--corrupt 0.4":                        "under 1/3",
		"--adversary evil":                     "unknown adversary",
		"--adversary grind":                    "--protocol chain",
		"--eligibility none":                   "unknown eligibility",
		"--inputs 2":                           "unknown inputs",
		"--trials 0":                           "trials, not 0",
		"--faulty 0":                           "at least 1",
		"--nodes 100,10 --faulty 20":           "faulty, not 20",
		"--committee 0 --quorum 0":             "at least 1",
		"--committee 30":                       "both its size and its quorum",
		"--sender 0":                           "broadcast runs on sync",
		"--lottery ideal":                      "unknown lottery",
	} {
		wantRefusal(t, cause, strings.Fields("sim "+line)...)
	}
}

func FuzzParseSimSizes(f *testing.F) {
	f.Add("1000, 1e4,10_000")
	f.Add("1,000")
	f.Fuzz(func(t *testing.T, text string) {
		sizes, err := parseSimSizes(text)
		if err == nil && (len(sizes) != strings.Count(text, ",")+1 || len(sizes) > maxSimSizes || slices.Min(sizes) < 1 || slices.Max(sizes) > sim.MaxNodes) {
			t.Errorf("%q gave %v", text, sizes)
		}
	})
}
