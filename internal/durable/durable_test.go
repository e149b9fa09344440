package durable

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestOnlyReplaceOverwrites(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	holds := func(want string) {
		t.Helper()
		entries, _ := os.ReadDir(dir)
		if got, err := os.ReadFile(path); string(got) != want || len(entries) != 1 {
			t.Fatalf("the file holds %q (%v) among %d entries, want %q alone", got, err, len(entries), want)
		}
	}
	if err := Create(path, []byte("first"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := Create(path, []byte("second"), 0o600); !errors.Is(err, fs.ErrExist) {
		t.Fatalf("a second Create gave %v", err)
	}
	holds("first")
	if err := Replace(path, []byte("third"), 0o600); err != nil {
		t.Fatal(err)
	}
	holds("third")
}
