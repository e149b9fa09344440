//go:build unix

package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
)

func TestAHomeFolderIsGuarded(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 0)
	c.connect(0)
	refuse(t, c.on(0, "start"), 2, "in use by another peer")
	c.reach(0, c.reach(0, 1)+1)
	c.stop(0, syscall.SIGTERM)
	refuse(t, c.on(0, "status"), 1, "cannot reach the peer")

	other := newCluster(t, 1, 0)
	if err := os.Rename(other.peers[0].home.Dir.GenesisFile(), c.peers[0].home.Dir.GenesisFile()); err != nil {
		t.Fatal(err)
	}
	refuse(t, c.on(0, "start"), 2, c.genesis.ID().String(), "our genesis is that of network "+other.genesis.ID().String())
}

func TestLogsInJSONWithALevelForEachSubsystem(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 0, "--protocol", "psync")
	c.peers[0].flags = []string{"--log.format", "json", "--log.level", "warn", "--log.levels", "node=info"}
	c.connect(0)
	wantText(t, succeed(t, c.on(0, "agree", "--instance", "3", "--input", "1")...), "instance 3 decided 1")
	c.stop(0, syscall.SIGINT)

	log, decided := c.peers[0].log.String(), false
	for line := range strings.Lines(log) {
		var record struct {
			Level, Logger, Msg string
			Instance           int
		}
		if err := json.Unmarshal([]byte(line), &record); err != nil || record.Level == "info" && record.Logger != "node" {
			t.Errorf("%q: %v", line, err)
		}
		decided = decided || record.Msg == "decided" && record.Instance == 3
	}
	if !decided {
		t.Errorf("the decision is not in %s", log)
	}
	for _, name := range []string{"validator.key", "node.key"} {
		for _, word := range strings.FieldsFunc(string(must.Get(os.ReadFile(filepath.Join(c.home(0), "keys", name)))), func(r rune) bool { return strings.ContainsRune(" \n\":", r) }) {
			if len(word) >= 32 && strings.Contains(log, word) {
				t.Errorf("the log holds %s", name)
			}
		}
	}
}

func TestALostJournalAndTheWayOn(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 0, "--protocol", "psync")
	c.connect(0)
	c.kill(0)
	if err := os.Remove(filepath.Join(c.peers[0].home.Dir.Data(), "journal")); err != nil {
		t.Fatal(err)
	}
	c.start(0)
	c.until(0, "silent", func(s node.Status) bool { return !s.Voting })
	wantText(t, succeed(t, c.on(0, "status")...), "journal", "missing", "peer reset-journal")
	refuse(t, c.on(0, "agree", "--instance", "1", "--input", "1", "--timeout", "100ms"), 1, "timed out", "instance 1")
	c.stop(0, syscall.SIGTERM)
	succeed(t, c.on(0, "reset-journal")...)
	c.connect(0)
	succeed(t, c.on(0, "agree", "--instance", "1", "--input", "1")...)
}
