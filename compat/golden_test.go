//go:build compat && unix

package compat

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/internal/must"
)

func TestGoldenFilesAreUnchanged(t *testing.T) {
	forEachRelease(t, func(t *testing.T, r release) {
		for _, path := range changedGoldens(t, r.tree(t), thisTree) {
			t.Errorf("%s has changed or gone; restore it, and give what is new a file of its own", path)
		}
	})
}

// changedGoldens lists the release's files under testdata that are no longer there. A
// file may move with its package, as long as its name and bytes stay.
func changedGoldens(t *testing.T, released, current *tree) (changed []string) {
	was, now := goldens(released), goldens(current)
	if len(was) == 0 {
		t.Fatal("the release has no golden files")
	}
	t.Logf("the release has %d golden files", len(was))
	for _, old := range was {
		candidates := now
		if i := slices.IndexFunc(now, func(g golden) bool { return g.path == old.path }); i >= 0 {
			candidates = now[i : i+1]
		}
		if !slices.ContainsFunc(candidates, func(g golden) bool { return g.name == old.name && bytes.Equal(g.data, old.data) }) {
			changed = append(changed, old.path)
		}
	}
	return changed
}

type golden struct {
	path, name string
	data       []byte
}

func goldens(tr *tree) (files []golden) {
	root := os.DirFS(tr.dir)
	must.Do(fs.WalkDir(root, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.Contains(path, "/testdata/") {
			files = append(files, golden{path, entry.Name(), must.Get(fs.ReadFile(root, path))})
		}
		return err
	}))
	return files
}

func TestTheCheckOfGoldenFiles(t *testing.T) {
	const path, moved = "p2p/testdata/wire.txt", "p2p/internal/codec/testdata/wire.txt"
	type files map[string]string
	treeOf := func(files files) *tree {
		tr := &tree{dir: t.TempDir()}
		for path, text := range files {
			writeFile(filepath.Join(tr.dir, path), []byte(text))
		}
		return tr
	}
	released := treeOf(files{path: "one\n"})
	for _, c := range []struct {
		name  string
		files files
		kept  bool
	}{
		{"an addition", files{path: "one\n", "p2p/testdata/wire-2.txt": "two\n"}, true},
		{"a move", files{moved: "one\n"}, true},
		{"a move with a change", files{moved: "one\r\n"}, false},
		{"a move out of testdata", files{"p2p/wire.txt": "one\n"}, false},
		{"a new name", files{"p2p/testdata/old.txt": "one\n"}, false},
		{"a change, with a copy elsewhere", files{path: "one\ntwo\n", moved: "one\n"}, false},
	} {
		if changed := changedGoldens(t, released, treeOf(c.files)); c.kept != (changed == nil) {
			t.Errorf("%s: the changed files are %v", c.name, changed)
		}
	}
}
