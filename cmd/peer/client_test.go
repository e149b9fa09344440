package main

import (
	"encoding/json"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
)

const testToken = "sesame-sesame-sesame"

// servePeer runs a network of one validator, and returns its --api flag.
func servePeer(t *testing.T, protocol eligibility.Protocol, step time.Duration) string {
	t.Helper()
	cfg := node.Config{Key: keys.Generate(), DataDir: t.TempDir(), UnsafeNoSync: true}
	if protocol == eligibility.Chain {
		cfg.App = kv.New()
	}
	var err error
	cfg.Genesis, err = genesis.New(genesis.Options{
		Protocol: protocol, Validators: genesis.ValidatorsOf(nil, cfg.Key), Timing: consensus.Timing{Step: step},
	})
	if err != nil {
		t.Fatal(err)
	}
	return serveNode(t, cfg)
}

func serveNode(t *testing.T, cfg node.Config) string {
	t.Helper()
	n, err := node.Start(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv("TOMBOLA_API_TOKEN", testToken)
	go func() { _ = daemon.Serve(t.Context(), listener, n, daemon.APIOptions{Token: testToken}) }()
	return "--api=" + listener.Addr().String()
}

// wantAnswer checks a command's status, and that its output has the part.
func wantAnswer(t *testing.T, want int, part string, args ...string) string {
	t.Helper()
	stdout, stderr, status := runPeer(t, args...)
	if status != want || !strings.Contains(stdout+stderr, part) {
		t.Errorf("%q: status %d, stdout %q, stderr %q; want %d and %q", args, status, stdout, stderr, want, part)
	}
	return stdout
}

func wantFields(t *testing.T, fields string, args ...string) {
	t.Helper()
	var object map[string]json.RawMessage
	if err := json.Unmarshal([]byte(wantAnswer(t, statusDone, "{", append(args, "--json")...)), &object); err != nil {
		t.Fatal(err)
	}
	for field := range strings.FieldsSeq(fields) {
		if object[field] == nil {
			t.Errorf("%q gives no %s", args, field)
		}
	}
}

func TestAgreeAndStatus(t *testing.T) {
	peer := servePeer(t, eligibility.PartialSync, 50*time.Millisecond)
	wantFields(t, "instance value iteration", "agree", peer, "--instance", "2", "--input", "1")
	wantFields(t, "ready reason peers network_id height hash", "status", peer)
	wantAnswer(t, statusDone, "instance 2 decided 1 in iteration", "agree", peer, "--instance", " 2 ", "--input", "0")
	wantAnswer(t, statusDone, "ready     yes", "status", peer)
	wantRefusal(t, "runs psync", "agree", peer, "--instance", "next", "--input", "0")
	wantRefusal(t, "not an instance", "agree", peer, "--instance", "one", "--input", "0")
	wantRefusal(t, "runs psync", "tx", peer, "a=1")
	wantRefusal(t, "out of range", "agree", peer, "--instance", "20260101", "--input", "0")
	t.Setenv("TOMBOLA_API_TOKEN", "")
	wantAnswer(t, statusFailed, "token", "agree", peer, "--instance", "3", "--input", "0")

	peer = servePeer(t, eligibility.Sync, time.Hour)
	wantAnswer(t, statusDone, "next      instance 1 starts at", "status", peer)
	wantAnswer(t, statusFailed, "timed out: instance 1", "agree", peer, "--instance", "next", "--input", "0", "--timeout", "1ms")
}

func TestTxQueryAndBlock(t *testing.T) {
	peer := servePeer(t, eligibility.Chain, 50*time.Millisecond)
	wantFields(t, "height hash code", "tx", peer, "a & b=x=y ü")
	wantFields(t, "height hash time txs", "block", peer, "1")
	wantAnswer(t, statusDone, "x=y ü\n", "query", peer, "a & b")
	wantAnswer(t, statusDone, "is in the mempool", "tx", peer, "later=1", "--timeout", "0s")
	wantAnswer(t, statusFailed, "no answer", "query", peer, "missing")
	wantAnswer(t, statusFailed, "999999", "block", peer, "999999")
	wantRefusal(t, "block", "tx", peer, "a & b=x=y ü")
	wantRefusal(t, "KEY=VALUE", "tx", peer, "nonsense")

	// Text that would steer a terminal stays text.
	height := strings.Fields(wantAnswer(t, statusDone, "code    0", "tx", peer, "k=\x1b[2J\n"))[1]
	wantAnswer(t, statusDone, `"k=\x1b[2J\n"`, "block", peer, height)
	wantAnswer(t, statusDone, `"\x1b[2J\n"`, "query", peer, "k")
	wantAnswer(t, statusDone, "\x1b[2J\n", "query", peer, "--raw", "--hex", "6b")
}

func TestClientRefusals(t *testing.T) {
	missing := "--home=" + filepath.Join(t.TempDir(), "missing")
	for line, cause := range map[string]string{
		"status":                       "missing",
		"start":                        "missing",
		"status --api localhost":       "api",
		"agree --instance 1":           "input",
		"agree --instance 1 --input 2": "0 or 1",
		"tx":                           "one transaction",
		"tx a=1 --file b":              "one transaction",
		"tx a=1 --timeout 1h":          "from 0 to 10m",
		"query":                        "KEY",
		"query --hex xyz":              "hexadecimal",
		"block 0":                      "from 1",
		"block first":                  "not a height",
	} {
		wantRefusal(t, cause, append(strings.Fields(line), missing)...)
	}
	wantRefusal(t, "URL", "status", "--api", "")
}
