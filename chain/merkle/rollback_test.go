package merkle

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/tombola-bft/tombola/internal/must"
)

func TestARollbackOrABackupIsWholeWhereverItIsCut(t *testing.T) {
	dir, random := filepath.Join(t.TempDir(), "state"), rand.New(rand.NewPCG(1, 2))
	reopen := func() *Store {
		s := must.Get(Open(dir))
		s.log.segmentSize = 512 // so that the log is cleared all the time
		return s
	}
	s := reopen()
	block := func() []byte {
		for range random.IntN(6) {
			if key := fmt.Append(nil, random.IntN(20)); random.IntN(4) == 0 {
				s.Delete(key)
			} else {
				s.Set(key, make([]byte, random.IntN(40)))
			}
		}
		return commit(s)
	}
	for range 40 {
		before := block()
		write, copies := s.Backup(), t.TempDir()
		copied := s.Hash()
		for range random.IntN(300) {
			before = block()
		}
		must.Do(write(t.Context(), copies))
		if backup := must.Get(Open(filepath.Join(copies, "state"))); !bytes.Equal(backup.Hash(), copied) || backup.Close() != nil {
			t.Fatal("the backup is of another state")
		}
		after, height := block(), s.Height()
		must.Do(s.Close())
		s = reopen()
		end := s.log.end()
		must.Do(s.Rollback())
		last := *s.log.segments[len(s.log.segments)-1]
		crash(s)
		if random.IntN(2) == 0 {
			must.Do(os.Truncate(s.log.name(last.start), int64(end-last.start)+random.Int64N(int64(last.end-end))))
			if s = reopen(); s.Height() != height || !bytes.Equal(s.Hash(), after) {
				t.Fatalf("a torn rollback of height %d left %d", height, s.Height())
			}
			must.Do(s.Rollback())
			crash(s)
		}
		if s = reopen(); s.Height() != height-1 || !bytes.Equal(s.Hash(), before) {
			t.Fatalf("the rollback of height %d left %d, or another state", height, s.Height())
		}
		if err := s.Rollback(); !errors.Is(err, ErrNoRollback) {
			t.Fatalf("a second rollback: %v", err)
		}
	}
	must.Do(s.Close())
}
