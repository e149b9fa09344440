package merkle

import (
	"bytes"
	"errors"
	"fmt"
)

// ErrNoRollback means that the store does not have the state before its last height.
var ErrNoRollback = errors.New("only the last height that was committed can be undone, and only once")

// Rollback durably undoes the last height, and reads the whole log to do so. It appends the
// earlier values as one batch, so a crash leaves the one state or the other.
func (s *Store) Rollback() error {
	if s.err == nil {
		s.Discard()
		s.err = s.sync() // so that the last batch is of the last height
	}
	if s.err != nil {
		return s.err
	}
	height := s.committed.height
	if height == 0 {
		return ErrNoRollback
	}
	var last, previous batch
	var lastAt position
	err := s.log.eachBatch(s.log.end(), func(b batch, at position) error {
		previous, last, lastAt = last, b, at
		return nil
	})
	if err != nil {
		return err
	}
	want := (*node)(nil).hash()
	if previous != nil {
		if want = previous.hash(); previous.height() >= height {
			return ErrNoRollback
		}
	}
	if s.writes, err = s.valuesBefore(last, lastAt); err != nil {
		s.Discard()
		return err
	}
	s.committed.height = 0 // or Seal would refuse to go back
	_, err = s.Seal(height - 1)
	next := s.sealed
	s.committed.height = height
	if s.Discard(); err != nil {
		return err
	}
	if next.root.hash() != want {
		return fmt.Errorf("%w: the log no longer gives the state of height %d", ErrNoRollback, height-1)
	}
	if s.err = s.append(next.batch, next.state); s.err != nil {
		return s.err
	}
	s.committed, s.live = next.state, next.live
	s.history.reset(s.committed)
	s.err = s.sync()
	return s.err
}

// valuesBefore returns what each key of a batch held before it, or nil. The log has those
// records, since the state before the latest is always kept.
func (s *Store) valuesBefore(last batch, at position) (map[string][]byte, error) {
	values := map[string][]byte{}
	if err := last.each(at, func(r record, _ position, _ []byte) { values[string(r.key)] = nil }); err != nil {
		return nil, err
	}
	return values, s.log.eachBatch(at, func(b batch, at position) error {
		return b.each(at, func(r record, _ position, _ []byte) {
			if _, ok := values[string(r.key)]; ok {
				values[string(r.key)] = bytes.Clone(r.value)
			}
		})
	})
}

// eachBatch is for the writer, and a log that is not empty.
func (l *log) eachBatch(end position, visit func(batch, position) error) error {
	for at := l.segments[0].start; at < end; {
		b, err := l.batch(at)
		if err == nil {
			err = visit(b, at)
		}
		if err != nil {
			return fmt.Errorf("%s: %w: %w", l.dir, ErrDamaged, err)
		}
		at += position(len(b))
	}
	return nil
}
