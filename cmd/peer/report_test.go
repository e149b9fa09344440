package main

import (
	"encoding/json"
	"html"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// runReport also returns the command that the page gives for the whole run.
func runReport(t *testing.T, line string, wantStatus int) (stdout, page, command string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "private name.html")
	stdout, stderr, status := runPeer(t, append(strings.Fields(line), "--report", path)...)
	text, err := os.ReadFile(path)
	if err != nil || status != wantStatus || !strings.Contains(stderr, "private name.html") || strings.Contains(string(text), "private name") {
		t.Fatalf("%s: status %d, %v, %s", line, status, err, stderr)
	}
	found := regexp.MustCompile(`(?s)id="run".*?<pre>(.*?)</pre>`).FindStringSubmatch(string(text))
	return stdout, string(text), html.UnescapeString(found[1])
}

func TestTestnetReport(t *testing.T) {
	stdout, page, command := runReport(t, "testnet --nodes 4 --inputs 1 --json", statusDone)
	var run struct{ Seed json.Number }
	if err := json.Unmarshal([]byte(stdout), &run); err != nil || command != "peer testnet --inputs 1 --nodes 4 --seed "+run.Seed.String() {
		t.Errorf("%v: the page names %q for the run %s", err, command, stdout)
	}
	if !strings.Contains(page, "4 honest nodes agreed on 1") {
		t.Error("the page does not tell of the agreement")
	}
	if _, page, _ := runReport(t, "testnet --nodes 4 --corrupt max --faulty 2", statusFailed); !strings.Contains(page, "2 of 2 honest nodes are undecided") {
		t.Error("the page does not tell of the failure")
	}
}

func TestSimReportNamesACommandThatMakesItAgain(t *testing.T) {
	_, page, command := runReport(t, "sim --protocol sync --nodes 1000,1e4 --corrupt 20% --adversary flip --eligibility round --inputs 1 --trials 2 --trace", statusFailed)
	if _, again, _ := runReport(t, strings.TrimPrefix(command, "peer "), statusFailed); again != page || !strings.Contains(page, "Trace of seed 1 at 10,000 nodes") {
		t.Errorf("%q gives another page, or one with no trace", command)
	}
}

// Either run would outlast the test.
func TestReportPathIsRefusedBeforeTheRun(t *testing.T) {
	path := filepath.Join(t.TempDir(), "missing", "run.html")
	wantRefusal(t, "folder does not exist", "testnet", "--nodes", "4", "--step", "1m", "--protocol", "phase-king", "--report", path)
	wantRefusal(t, "folder does not exist", "sim", "--nodes", "1e6", "--trials", "1000000", "--report", path)
	wantRefusal(t, "needs a file name", "sim", "--report", "")
}
