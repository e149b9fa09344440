package report

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/internal/must"
)

func TestNewFileRefusesAndChangesNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, mode := range map[string]os.FileMode{"genesis.json": 0o644, "locked.html": 0o444, "old.html": 0o644} {
		if err := os.WriteFile(name, []byte("kept"), mode); err != nil {
			t.Fatal(err)
		}
	}
	for path, cause := range map[string]string{
		" ":                      "needs a file name",
		".":                      "is a folder",
		"missing/run.html":       "folder does not exist",
		"missing/":               "folder does not exist",
		"old.html/run.html":      "cannot write",
		"genesis.json":           "ends in .html",
		"locked.html":            "read-only",
		strings.Repeat("n", 300): "cannot write",
		os.DevNull:               "not a regular file",
	} {
		if _, err := NewFile(path); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: %v, want %q", path, err, cause)
		}
	}
	must.Get(NewFile("old.html"))
	must.Get(NewFile("new.html"))
	files := must.Get(os.ReadDir("."))
	for _, file := range files {
		if text := must.Get(os.ReadFile(file.Name())); string(text) != "kept" || len(files) != 3 {
			t.Errorf("%s, one of %d files, holds %q", file.Name(), len(files), text)
		}
	}
}

func TestWriteGoesThroughALink(t *testing.T) {
	target, link := filepath.Join(t.TempDir(), "served.html"), filepath.Join(t.TempDir(), "run.html")
	if err := os.WriteFile(target, nil, 0o644); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(target, link); err != nil {
		t.Skip("no symbolic links here:", err)
	}
	if err := must.Get(NewFile(link)).Write(madeUpRun(4, 4, 1)); err != nil || !strings.Contains(string(must.Get(os.ReadFile(target))), "agreed on 1") {
		t.Errorf("the link's target has no page: %v", err)
	}
}
