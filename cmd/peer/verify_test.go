package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestVerifyStatuses(t *testing.T) {
	const samples = "../../consensus/genesis/testdata/"
	good, err := os.ReadFile(samples + "decision.json")
	if err != nil {
		t.Fatal(err)
	}
	var result verifyResult
	printed := succeed(t, "verify --json --genesis "+samples+"psync.json "+samples+"decision.json")
	if err := json.Unmarshal([]byte(printed), &result); err != nil || !result.Valid || *result.Proofs[0].Instance != 7 || *result.Proofs[0].Value != 0 {
		t.Errorf("printed %s: %v", printed, err)
	}

	path := filepath.Join(t.TempDir(), "proof.json")
	for _, c := range []struct {
		genesis, old, new string
		status            int
		cause             string
	}{
		{"psync", "\n", "\r\n", statusDone, ""},
		{"psync", `"value": 0`, `"value": 1`, statusFailed, "invalid"},
		{"psync", `"instance": 7`, `"instance": 8`, statusFailed, "invalid"},
		{"sync", "", "", statusFailed, "of the network"},
		{"chain", "", "", statusFailed, "of the network"},
		{"psync", `"value"`, `"bit"`, statusUsage, "line 6"},
		{"chain", string(good), `{"error": "no such block"}`, statusUsage, "not a block's proof"},
	} {
		putFile(t, path, "\ufeff"+strings.ReplaceAll(string(good), c.old, c.new))
		stdout, stderr, status := runPeer(t, "verify", "--genesis", samples+c.genesis+".json", path)
		if status != c.status || !strings.Contains(stderr, c.cause) || strings.Contains(stdout, "valid") != (status == statusDone) {
			t.Errorf("%s, %.30q: status %d, %s%s", c.genesis, c.new, status, stdout, stderr)
		}
	}

	putFile(t, path, strings.Replace(string(good), `"value": 0`, `"value": 1`, 1))
	if stdout, stderr, status := runPeer(t, "verify", "--genesis", samples+"psync.json", samples+"decision.json", path); status != statusFailed || !strings.Contains(stderr, path) {
		t.Errorf("a forgery after a good proof: status %d, %s%s", status, stdout, stderr)
	}
	wantRefusal(t, "at least one proof", "verify", "--genesis", samples+"psync.json")
}
