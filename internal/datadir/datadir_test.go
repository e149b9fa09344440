package datadir

import (
	"os"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

func open(t *testing.T, path string, network consensus.Hash) *Dir {
	t.Helper()
	d, err := Open(path, network)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = d.Close() })
	return d
}

func TestOnlyAMarkedFolderIsBound(t *testing.T) {
	path, ours := t.TempDir(), consensus.Hash{1}
	_ = open(t, path, consensus.Hash{2}).Close()
	d := open(t, path, ours)
	if d.Used() || d.MarkUsed() != nil || d.Close() != nil {
		t.Fatal("a new folder counts as used, or cannot be marked")
	}
	text, _ := os.ReadFile(d.Path(networkFile))
	golden.Check(t, "network.txt", text)
	if _, err := Open(path, consensus.Hash{2}); err == nil {
		t.Error("another network was let in")
	}
	if !open(t, path, ours).Used() {
		t.Error("the mark was lost")
	}
}

func TestAnyHaltFileCounts(t *testing.T) {
	d := open(t, t.TempDir(), consensus.Hash{})
	if d.Halted() != "" || d.Halt("a twin") != nil || d.Halted() != "a twin" {
		t.Fatalf("halted: %q", d.Halted())
	}
	for _, content := range []string{"", "\xff\x00\xfe", strings.Repeat("x", maxFileSize+1)} {
		if err := os.WriteFile(d.HaltPath(), []byte(content), 0o600); err != nil || d.Halted() == "" {
			t.Errorf("%.10q lets the key vote: %v", content, err)
		}
	}
}

func FuzzParseNetwork(f *testing.F) {
	f.Add(networkFormat + "\n" + consensus.Hash{1}.String() + "\n")
	f.Add("tombola data 2\n" + consensus.Hash{1}.String())
	f.Fuzz(func(t *testing.T, text string) {
		id, err := parseNetwork(text)
		if err == nil && (!strings.Contains(text, networkFormat) || !strings.Contains(strings.ToLower(text), id.String())) {
			t.Errorf("%q reads as %s", text, id)
		}
	})
}
