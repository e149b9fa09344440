package compat

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/tombola-bft/tombola/internal/must"
)

// A release is a commit that this tree must stay compatible with.
type release string

// releases is the one list of them, the oldest first.
var releases = []release{
	"c390a343fd201d7c14169670d96ac4a42c7d9d59",
}

func (r release) String() string { return string(r[:7]) }

// homes is the path of the archive of home folders that the release wrote.
func (r release) homes() string { return filepath.Join("testdata", "homes-"+r.String()+".zip") }

func forEachRelease(t *testing.T, test func(*testing.T, release)) {
	for _, r := range releases {
		t.Run(r.String(), func(t *testing.T) { test(t, r) })
	}
}

func writeFile(path string, data []byte) {
	must.Do(os.MkdirAll(filepath.Dir(path), 0o700))
	must.Do(os.WriteFile(path, data, 0o600))
}
