package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/datadir"
	"github.com/tombola-bft/tombola/node/home"
)

// succeed runs a command line that must work, and returns its output.
func succeed(t *testing.T, line string) string {
	t.Helper()
	stdout, stderr, status := runPeer(t, strings.Fields(line)...)
	if status != statusDone {
		t.Fatalf("%s: status %d, %s", line, status, stderr)
	}
	return stdout
}

func putFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func loadHome(t *testing.T, dir home.Dir) *home.Home {
	t.Helper()
	h, err := home.Load(dir)
	if err != nil {
		t.Fatal(err)
	}
	return h
}

func TestKeyCeremony(t *testing.T) {
	t.Chdir(t.TempDir())
	printed := succeed(t, "init --home a --name alice --stake 5 --p2p.mdns --p2p.listen /ip4/127.0.0.1/tcp/1 --p2p.listen /ip6/::1/tcp/1")
	t.Setenv("TOMBOLA_HOME", "b")
	succeed(t, "init")
	const flags = "genesis --protocol psync --start 2030-01-31T12:00:00Z "
	printed += succeed(t, flags+"--out a/genesis.json a/validator.json b/validator.json")
	var summary struct {
		NetworkID string `json:"network_id"`
		Nodes     int    `json:"nodes"`
	}
	if err := json.Unmarshal([]byte(succeed(t, flags+"--json --out b/genesis.json b a")), &summary); err != nil {
		t.Fatal(err)
	}
	h := loadHome(t, "a")
	if id := h.Genesis.ID().String(); summary.NetworkID != id || summary.Nodes != 6 || !strings.Contains(printed, id) || !strings.Contains(printed, "failure bound") {
		t.Errorf("the id is %s; printed %s and %+v", id, printed, summary)
	}
	if !h.Config.P2P.MDNS || len(h.Config.P2P.Listen) != 2 {
		t.Errorf("the flags gave %+v", h.Config.P2P)
	}
	if secret, _ := os.ReadFile("a/keys/validator.key"); strings.Contains(printed, strings.Fields(string(secret))[2]) {
		t.Error("a secret was printed")
	}

	for line, cause := range map[string]string{
		"init --home a":                                 "never overwritten",
		"init --home=":                                  "empty",
		"init --home c --p2p.static 10.0.0.1:1":         "multiaddr",
		"genesis a b":                                   "--out",
		"genesis --out g.json":                          "validator.json",
		"genesis --out g.json a b a":                    "duplicate",
		"genesis --out g.json a/keys/validator.key":     "secret key",
		"genesis --out g.json a/genesis.json":           "this is a genesis",
		"genesis --out g.json a --start tomorrow":       "RFC 3339",
		"genesis --out g.json a b --corrupt 0.4":        "under 1/3",
		"genesis --out a/genesis.json a":                "--force",
		"genesis --out a/keys/validator.key --force a":  "is not a genesis",
		"genesis --out none/g.json a":                   "cannot write none/g.json",
		"genesis --out g.json a --slot 1s":              "no meaning for --protocol chain",
		"genesis --out g.json a --max-tx-size 4MiB":     "to fit in a block",
		"genesis --out g.json a --app-state a/keys":     "a/keys",
		"genesis --out g.json a --show a/genesis.json":  "--show",
		"cluster --out n --nodes 0":                     "from 1 to 1000",
		"cluster --out n --base-port 65530":             "from 1 to 65528",
		"cluster --out n --stakes 1,2":                  "4 stakes",
		"cluster --out n --step 5":                      "unit",
		"cluster --out n --compose --image a\"b":        "image's name",
		"cluster --out n --protocol sync --window 10ms": "no meaning",
		"cluster": "--out",
	} {
		wantRefusal(t, cause, strings.Fields(line)...)
	}
	if left, _ := filepath.Glob("*"); !slices.Equal(left, []string{"a", "b"}) || loadHome(t, "a").Genesis.ID() != h.Genesis.ID() {
		t.Errorf("the refusals left %v, or changed the genesis", left)
	}
	if succeed(t, "genesis --out a/genesis.json --force a") != succeed(t, "genesis --show a/genesis.json") {
		t.Error("--show describes the genesis otherwise")
	}
}

func TestClusterForAnApplication(t *testing.T) {
	t.Chdir(t.TempDir())
	putFile(t, "comet.json", "\ufeff"+`{"chain_id": "demo", "app_state": {"z": 1, "bank": []}}`)
	printed := succeed(t, "cluster --nodes 2 --out it's --name demo --stakes 10,1e6 --app-state comet.json --block-interval 0 --max-block-size 1MB")
	g := loadHome(t, "it's/node1").Genesis
	want := genesis.Chain{MaxBlockSize: 1e6, MaxTxSize: 250_000, ClockTolerance: time.Minute, ValidatorDelay: 2,
		RepeatBlocks: 1000, RepeatTime: 20 * time.Minute, AppState: []byte(`{"bank":[],"z":1}`)}
	if !reflect.DeepEqual(g.Chain, want) || g.Name != "demo" || g.Roster().Total() != 1_000_010 {
		t.Errorf("got %+v", g)
	}
	if !strings.Contains(printed, "your own program") || !strings.Contains(filepath.ToSlash(printed), `peer start --home 'it'\''s/node1'`) {
		t.Errorf("printed %s", printed)
	}
}

func TestResetJournal(t *testing.T) {
	t.Chdir(t.TempDir())
	succeed(t, "cluster --nodes 1 --out .")
	putFile(t, "node0/data/journal", "damaged")
	lock, err := datadir.Lock("node0/data")
	if err != nil {
		t.Fatal(err)
	}
	wantRefusal(t, "data", "reset-journal", "--home", "node0")
	if err := lock.Close(); err != nil {
		t.Fatal(err)
	}
	if printed := succeed(t, "reset-journal --home node0"); !strings.Contains(printed, "journal.damaged-") {
		t.Errorf("printed %s", printed)
	}
	wantRefusal(t, "is sound", "reset-journal", "--home", "node0")
}

func TestVersion(t *testing.T) {
	var b build
	if err := json.Unmarshal([]byte(succeed(t, "version --json")), &b); err != nil || b.Version == "" || b.Go != runtime.Version() {
		t.Errorf("got %+v, %v", b, err)
	}
	if long, short := succeed(t, "version"), succeed(t, "--version"); long != short || !strings.Contains(long, b.Version) {
		t.Errorf("version prints %q, and --version %q", long, short)
	}
}

func TestCompletion(t *testing.T) {
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		if !strings.Contains(succeed(t, "completion "+shell), "__complete") {
			t.Errorf("the script for %s does not ask the program", shell)
		}
	}
	for line, want := range map[string]string{"clu": "cluster", "cluster --protocol p": "psync", "init --p2p.md": "--p2p.mdns", "init --log.level d": "debug"} {
		if got := succeed(t, "__complete "+line); !strings.Contains(got, want) {
			t.Errorf("%q completes to %q", line, got)
		}
	}
}
