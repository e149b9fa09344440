//go:build compat && unix

package compat

import (
	"archive/zip"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/internal/must"
)

var keep = flag.String("keep", "", "build in this `folder` and leave it, so that the next run compiles less")

// scratch holds the trees and programs that the tests share.
var scratch string

func TestMain(m *testing.M) {
	flag.Parse()
	// The programs must not read the settings of whoever runs the tests.
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "TOMBOLA_") {
			must.Do(os.Unsetenv(name))
		}
	}
	if *keep != "" {
		scratch = must.Get(filepath.Abs(*keep))
	} else {
		scratch = must.Get(os.MkdirTemp("", "tombola-compat"))
		defer func() { _ = os.RemoveAll(scratch) }()
	}
	m.Run()
}

// A tree is the source of one version. Only tests that are not parallel may ask for
// one, or for its program.
type tree struct {
	name, dir string
	program   string // empty until it is built
}

var (
	thisTree = &tree{name: "current", dir: must.Get(filepath.Abs(".."))}
	unpacked = map[string]*tree{}
)

func (r release) tree(t *testing.T) *tree { return r.edited(t, r.String()) }

// An edit replaces some text in a file.
type edit struct{ file, old, new string }

// edited returns the release's source with changes, under a name of its own.
func (r release) edited(t *testing.T, name string, edits ...edit) *tree {
	t.Helper()
	if tr := unpacked[name]; tr != nil {
		return tr
	}
	tr := &tree{name: name, dir: filepath.Join(scratch, "src", name)}
	must.Do(os.RemoveAll(tr.dir))
	if err := r.unpack(thisTree.dir, tr.dir); err != nil {
		t.Fatal(err)
	}
	for _, e := range edits {
		path := filepath.Join(tr.dir, e.file)
		text := string(must.Get(os.ReadFile(path)))
		if !strings.Contains(text, e.old) {
			t.Fatalf("%s has no %q to replace", e.file, e.old)
		}
		writeFile(path, []byte(strings.Replace(text, e.old, e.new, 1)))
	}
	unpacked[name] = tr
	return tr
}

func (r release) unpack(clone, into string) error {
	archive, err := output(clone, "git", "archive", "--format=zip", "-0", string(r))
	if err != nil {
		if shallow, _ := output(clone, "git", "rev-parse", "--is-shallow-repository"); string(shallow) == "true\n" {
			return fmt.Errorf("the clone is shallow, and lacks the release %s: run `git fetch --unshallow`", r)
		}
		return fmt.Errorf("these tests need a git clone whose history has the release %s: %w", r, err)
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return err
	}
	return os.CopyFS(into, files)
}

// peer returns the path of the tree's program.
func (tr *tree) peer(t *testing.T) string {
	t.Helper()
	if tr.program == "" {
		tr.program = tr.build(t, "peer")
	}
	return tr.program
}

func (tr *tree) build(t *testing.T, name string, flags ...string) string {
	t.Helper()
	path := filepath.Join(scratch, "bin", name+"-"+tr.name)
	args := append([]string{"build", "-buildvcs=false", "-ldflags=-s -w", "-o", path}, flags...)
	if _, err := output(tr.dir, "go", append(args, "./cmd/peer")...); err != nil {
		t.Fatal(err)
	}
	return path
}

// output runs a command to its end. An error has what the command wrote of its cause.
func output(dir, program string, args ...string) ([]byte, error) {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%s %s: %w: %s", filepath.Base(program), strings.Join(args, " "), err, exit.Stderr)
	}
	return out, err
}

func TestAShallowCloneIsToldWhatToDo(t *testing.T) {
	full, shallow := t.TempDir(), t.TempDir()
	must.Get(output(full, "git", "init"))
	for range 2 {
		must.Get(output(full, "git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false",
			"commit", "--allow-empty", "--message=empty"))
	}
	must.Get(output(full, "git", "clone", "--depth=1", "file://"+full, shallow))
	first := release(bytes.TrimSpace(must.Get(output(full, "git", "rev-parse", "HEAD~"))))
	if err := first.unpack(shallow, t.TempDir()); err == nil || !strings.Contains(err.Error(), "git fetch --unshallow") {
		t.Errorf("got %v", err)
	}
}
