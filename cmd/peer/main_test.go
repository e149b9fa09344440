package main

import (
	"bytes"
	"strings"
	"testing"
)

// runPeer runs one command line in this process.
func runPeer(t *testing.T, args ...string) (stdout, stderr string, status int) {
	t.Helper()
	var out, errs bytes.Buffer
	status = run(t.Context(), args, &out, &errs)
	return out.String(), errs.String(), status
}

// wantRefusal checks that a command line gets status 2 and one line that names the cause.
func wantRefusal(t *testing.T, cause string, args ...string) {
	t.Helper()
	stdout, stderr, status := runPeer(t, args...)
	if status != statusUsage || stdout != "" || strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, cause) {
		t.Errorf("%v: status %d, stdout %q, stderr %q; want a refusal that names %q", args, status, stdout, stderr, cause)
	}
}

func TestAValueOfTheWrongKindIsExplained(t *testing.T) {
	wantRefusal(t, `"1e2" for "--nodes" flag: write a whole number`, "testnet", "--nodes", "1e2")
	wantRefusal(t, `"--nodes" flag: that is out of range`, "cluster", "--nodes", "99999999999999999999")
	wantRefusal(t, `"--json" flag: write true or false`, "testnet", "--json=x")
	wantRefusal(t, `"--timeout" flag: write a time with its unit`, "testnet", "--timeout", "5")
}

func TestUnknownFlag(t *testing.T) {
	wantRefusal(t, "--loud", "--loud")
}
