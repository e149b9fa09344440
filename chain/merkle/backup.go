package merkle

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/tombola-bft/tombola/internal/durable"
)

// Backup is for a chain's Copier. It notes where the log ends, and keeps it until write has
// been called, which may run beside any call but Close. write makes a folder in dir with the
// name of the store's own. For a store in memory it makes nothing.
func (s *Store) Backup() (write func(ctx context.Context, dir string) error) {
	if s.log.dir == "" {
		return func(context.Context, string) error { return nil }
	}
	var held state
	segments := make([]segment, len(s.log.segments))
	for i, original := range s.log.segments {
		segments[i], held.oldest = *original, s.log.segments[0].start
	}
	s.history.mu.Lock()
	s.history.readers[held.oldest]++
	s.history.mu.Unlock()
	return func(ctx context.Context, dir string) error {
		defer s.history.release(held)
		to := &log{dir: filepath.Join(dir, filepath.Base(s.log.dir))}
		if err := os.Mkdir(to.dir, 0o700); err != nil {
			return err
		}
		for _, seg := range segments {
			if err := durable.Copy(ctx, to.name(seg.start), io.NewSectionReader(seg.file, 0, int64(seg.end-seg.start))); err != nil {
				return err
			}
		}
		return errors.Join(durable.SyncDir(to.dir), durable.SyncDir(dir))
	}
}
