package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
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

// saveProofs runs a lone validator afresh, and saves its first three proofs as NAME1 to NAME3.
func saveProofs(t *testing.T, g *genesis.Genesis, key keys.Secret, name string) {
	t.Helper()
	n, err := node.Start(t.Context(), node.Config{Genesis: g, Key: key, DataDir: t.TempDir(), App: kv.New(), UnsafeNoSync: true})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = n.Close() }()
	for h := consensus.Instance(1); h <= 3; h++ {
		if _, err := n.Submit(t.Context(), kv.Set(name, fmt.Sprint(h))); err != nil {
			t.Fatal(err)
		}
		proof, err := n.Proof(h, 0)
		if err != nil {
			t.Fatal(err)
		}
		saveEncoded(t, fmt.Sprint(name, h), proof.MarshalJSON)
	}
}

func saveEncoded(t *testing.T, path string, encode func() ([]byte, error)) {
	t.Helper()
	text, err := encode()
	if err != nil {
		t.Fatal(err)
	}
	putFile(t, path, "\ufeff"+strings.ReplaceAll(string(text), "\n", "\r\n"))
}

func TestVerifyFollowsOneChainFromWhatItTrusts(t *testing.T) {
	bits, err := filepath.Abs("../../consensus/genesis/testdata/psync.json")
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(t.TempDir())
	key := keys.Generate()
	g, err := genesis.New(genesis.Options{
		Start: time.Now().Add(-48 * time.Hour), Validators: genesis.ValidatorsOf(nil, key), Chain: genesis.Chain{BlockInterval: time.Millisecond},
	})
	if err != nil {
		t.Fatal(err)
	}
	saveEncoded(t, "genesis", g.Encode)
	saveProofs(t, g, key, "real")
	saveProofs(t, g, key, "fork")
	for _, c := range []struct {
		args   string
		status int
		part   string
	}{
		{"real3 real1 real2", statusDone, "block 2 is final"},
		{"fork2", statusDone, "block 2 is final"},
		{"real2 fork2", statusFailed, "the verified one"},
		{"--trusting-period 72h real3", statusDone, "block 3 is final"},
		{"--trusting-period 24h real3", statusFailed, "the trusting period is over"},
		{"--trusting-period 24h --trusted-header real2 real3", statusDone, "block 3 is final"},
		{"--trusted-header real2 fork3", statusFailed, "the parent"},
		{"--trusted-header real2 real1", statusFailed, "the earliest"},
		{"--trusted-header genesis real1", statusUsage, "not a block's proof"},
		{"--trusted-header= real1", statusUsage, "names no file"},
		{"--trusting-period 0s real1", statusUsage, "trusting-period"},
	} {
		wantAnswer(t, c.status, c.part, strings.Fields("verify --genesis genesis "+c.args)...)
	}
	wantRefusal(t, "for a chain", "verify", "--genesis", bits, "--trusting-period", "1h", "real1")
}
