package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

func TestParamsOutput(t *testing.T) {
	var transcript strings.Builder
	for _, line := range []string{
		"--protocol psync --nodes 1000000 --corrupt 0.2",
		"--protocol sync --nodes 1e9 --corrupt 1/5 --thresholds paper",
		"--protocol phase-king --nodes 10,000 --corrupt 10% --security 30",
		"--protocol chain --corrupt 0.2",
		"--nodes 100 --corrupt 0.2",
		"--nodes 10 --corrupt 0.3",
		"--nodes 1e9 --corrupt 0.333",
		"--protocol chain --nodes 4 --corrupt max",
		"--protocol phase-king --nodes 1",
		"--nodes 4 --json",
	} {
		stdout, stderr, status := runPeer(t, strings.Fields("params "+line)...)
		if status != statusDone || stderr != "" {
			t.Errorf("%s: status %d, stderr %q", line, status, stderr)
		}
		fmt.Fprintf(&transcript, "$ peer params %s\n%s\n", line, stdout)
	}
	golden.Check(t, "params-latest.txt", []byte(transcript.String()))
}

func TestParamsJSON(t *testing.T) {
	stdout, _, _ := runPeer(t, "params", "--nodes", "1000000", "--corrupt", "20%", "--json")
	var got paramsResult
	if err := json.Unmarshal([]byte(stdout), &got); err != nil {
		t.Fatal(err)
	}
	want := eligibility.Committee{Protocol: "psync", Nodes: 1e6, Corrupt: 2e5, Size: 1266, Quorum: 937, WeakQuorum: 424}
	if got.Committee != want || !got.Sampled || got.FailureLog2 > -40 || got.FailureLog2 < -41 {
		t.Errorf("got %+v", got)
	}
}

func TestParamsRefusals(t *testing.T) {
	for line, cause := range map[string]string{
		"--corrupt 0.2": "--nodes",
		"--nodes 0":     "at least 1",
		"--nodes -5":    "whole number",
		"--nodes 1,5":   "whole number",
		"--nodes 5e18":  "over the limit",
		"--nodes 1e99":  "over the limit",

		"--nodes 100 --corrupt 0.4":                 "under 1/3",
		"--nodes 100 --corrupt 0.5 --protocol sync": "under 1/2",
		"--nodes 100 --corrupt 20":                  "20%",
		"--nodes 100 --corrupt NaN":                 "not a share",
		"--nodes 100 --protocol paxos":              "unknown protocol",
		"--nodes 100 --security 0":                  "from 1 to 128",
		"--nodes 100 --security 129":                "from 1 to 128",
		"--nodes 100 --thresholds loose":            "tuned or paper",
		"--nodes 100 psync":                         "psync",
	} {
		wantRefusal(t, cause, strings.Fields("params "+line)...)
	}
}

func TestParamsCompletion(t *testing.T) {
	if stdout, _, _ := runPeer(t, "__complete", "params", "--protocol", ""); !strings.HasPrefix(stdout, "phase-king\nsync\npsync\nchain\n") {
		t.Errorf("completions %q", stdout)
	}
}

func FuzzParseNetworkSize(f *testing.F) {
	for _, seed := range []string{"1", "1,000", "1_000e3", "unbounded", "18446744073709551616", "0e99"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		n, err := parseNetworkSize(text)
		if again, _ := parseNetworkSize(words.Commas(n)); err == nil && again != n {
			t.Errorf("%q reads as %d, and then as %d", text, n, again)
		}
	})
}
