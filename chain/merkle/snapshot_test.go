package merkle

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"testing"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

func snapshotOf(s *Store) []byte {
	var b bytes.Buffer
	must.Do(must.Get(s.Snapshot(context.Background(), 0))(context.Background(), &b))
	return b.Bytes()
}

// A deadlyReader copies the store's folder half-way, as a kill would leave it.
type deadlyReader struct{ from, to string }

func (r deadlyReader) Read([]byte) (int, error) {
	must.Do(os.CopyFS(r.to, os.DirFS(r.from)))
	return 0, io.EOF
}

func TestARestoreReplacesAllOrLeavesNothing(t *testing.T) {
	source := New()
	for i := range 6000 {
		source.Set(fmt.Append(nil, i), make([]byte, i%200))
	}
	final, data := app.State{Height: 70, Hash: commit(source)}, snapshotOf(source)
	dir, killed := t.TempDir(), t.TempDir()
	s := must.Get(Open(dir))
	s.Set([]byte("old"), nil)
	commit(s)
	half := io.MultiReader(bytes.NewReader(data[:len(data)*2/3]), deadlyReader{dir, killed})
	if err := s.Restore(t.Context(), nil, final, half); !errors.Is(err, app.ErrFalseSnapshot) || s.Height() != 0 || sizeOf(dir) != 0 || sizeOf(killed) == 0 {
		t.Fatalf("from a part: %v, at height %d", err, s.Height())
	}
	if after := must.Get(Open(killed)); after.Height() != 0 || !bytes.Equal(after.Hash(), New().Hash()) || after.Close() != nil {
		t.Errorf("after a kill it is at %d", after.Height())
	}
	must.Do(s.Restore(t.Context(), nil, final, bytes.NewReader(data)))
	crash(s)
	s = must.Get(Open(dir))
	if s.Height() != 70 || s.RetainFrom() != 71 || !bytes.Equal(snapshotOf(s), data) || s.Close() != nil {
		t.Errorf("it opens at height %d", s.Height())
	}
}

func FuzzRestore(f *testing.F) {
	source := New()
	source.Set([]byte("a"), []byte("1"))
	source.Set([]byte("b"), nil)
	final, data := app.State{Height: 1, Hash: commit(source)}, snapshotOf(source)
	golden.Check(f, "snapshot.txt", fmt.Appendf(nil, "%x\n", data))
	f.Add(data)
	f.Add(append(data, data[1:]...))
	f.Fuzz(func(t *testing.T, given []byte) {
		s := New()
		if err := s.Restore(t.Context(), nil, final, bytes.NewReader(given)); err == nil && !bytes.Equal(snapshotOf(s), data) || err != nil && !errors.Is(err, app.ErrFalseSnapshot) {
			t.Fatalf("%x gives %v", given, err)
		}
	})
}
