package blockstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
)

const (
	// A copy reads about this much at a time. One long transaction would block a write that
	// has to grow the file.
	copyCells = 4096
	copyBytes = 4 << 20
	// The writer waits while the last cells are read, so they must be few.
	lastCells = 64
	// copyRounds bounds the chase after a writer that is faster than the copy.
	copyRounds = 64
)

// A cell is the place of one value.
type cell struct {
	name table
	key  uint64
}

type cellValue struct {
	cell
	value []byte // nil if there is none
}

// watched tables note what is written.
type watched struct {
	tables
	changed map[cell]struct{}
}

func (w watched) put(name table, key uint64, value []byte) error {
	w.changed[cell{name, key}] = struct{}{}
	return w.tables.put(name, key, value)
}

// watch needs mu.
func (s *Store) watch(t tables) tables {
	if s.changed == nil {
		return t
	}
	return watched{t, s.changed}
}

// Copy writes the store to a new file, as it is at one moment near the end of the call, and
// returns its Oldest and Height then. It copies all in pieces, and then what has changed meanwhile.
// It is for one caller at a time.
func (s *Store) Copy(ctx context.Context, path string) (oldest, last consensus.Instance, err error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return 0, 0, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	// Each piece is synced: a great backlog would hold up the journal's syncs.
	to, err := openBolt(path, false)
	if err != nil {
		return 0, 0, err
	}
	defer func() { err = errors.Join(err, to.close()) }()
	s.swapChanged(map[cell]struct{}{})
	defer s.swapChanged(nil)
	for name := range tableCount {
		if err := s.copyTable(ctx, to, name); err != nil {
			return 0, 0, err
		}
	}
	for range copyRounds {
		if values, oldest, last, err := s.readLast(); err != nil {
			return 0, 0, err
		} else if oldest > 0 {
			return oldest, last, writeCells(ctx, to, values)
		}
		if err := s.copyCells(ctx, to, s.swapChanged(map[cell]struct{}{})); err != nil {
			return 0, 0, err
		}
	}
	return 0, 0, errors.New("the chain grows faster than it can be copied: use a faster disk, or stop the node")
}

func (s *Store) swapChanged(next map[cell]struct{}) []cell {
	s.mu.Lock()
	defer s.mu.Unlock()
	cells := slices.Collect(maps.Keys(s.changed))
	s.changed = next
	return cells
}

// copyTable ends at the last key that the table had at first. Later ones are among the changed.
func (s *Store) copyTable(ctx context.Context, to database, name table) error {
	var end uint64
	err := s.db.view(func(t tables) error {
		end = t.floor(name, math.MaxUint64)
		return nil
	})
	// ceiling cannot tell the key 0 from none.
	for cells := []cell{{name, 0}}; err == nil && len(cells) > 0; {
		if err = s.copyCells(ctx, to, cells); err != nil {
			break
		}
		key := cells[len(cells)-1].key
		cells = nil
		err = s.db.view(func(t tables) error {
			for key < end && len(cells) < copyCells {
				if key = t.ceiling(name, key+1); key == 0 {
					break
				}
				cells = append(cells, cell{name, key})
			}
			return nil
		})
	}
	return err
}

func (s *Store) copyCells(ctx context.Context, to database, cells []cell) error {
	for len(cells) > 0 {
		values, err := s.readCells(cells, copyBytes)
		if err == nil {
			err = writeCells(ctx, to, values)
		}
		if err != nil {
			return err
		}
		cells = cells[len(values):]
	}
	return nil
}

// readCells stops after the value that passes the limit.
func (s *Store) readCells(cells []cell, limit int) (values []cellValue, err error) {
	err = s.db.view(func(t tables) error {
		for _, c := range cells {
			value := bytes.Clone(t.get(c.name, c.key))
			values = append(values, cellValue{c, value})
			if limit -= len(value); limit < 0 {
				break
			}
		}
		return nil
	})
	return values, err
}

// readLast reads all the changed cells between two writes. oldest is 0 if they are too many.
func (s *Store) readLast() (values []cellValue, oldest, last consensus.Instance, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.broken != nil || len(s.changed) > lastCells {
		return nil, 0, 0, s.broken
	}
	values, err = s.readCells(slices.Collect(maps.Keys(s.changed)), math.MaxInt)
	return values, s.Oldest(), s.Height(), err
}

func writeCells(ctx context.Context, to database, values []cellValue) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return to.update(func(t tables) error {
		for _, v := range values {
			if err := t.put(v.name, v.key, v.value); err != nil {
				return fmt.Errorf("writing the copy: %w", err)
			}
		}
		return nil
	})
}
