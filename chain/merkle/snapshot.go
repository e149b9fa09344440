package merkle

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/internal/wire"
)

const (
	// A snapshot is a version, and then the records in the order of their keys' hashes.
	snapshotVersion = 1
	// restoreBytes is about how much goes in one batch of a restored log.
	restoreBytes = 256 << 10
	// restoringFile is in the folder while its log may be part of a snapshot.
	restoringFile = "restoring"
)

// Snapshot is that of a chain's Snapshotter. Every store writes the same bytes for one state.
func (s *Store) Snapshot(_ context.Context, height consensus.Instance) (func(context.Context, io.Writer) error, error) {
	held, err := s.history.hold(height)
	if err != nil {
		return nil, err
	}
	return func(_ context.Context, w io.Writer) error {
		defer s.history.release(held)
		out, b := bufio.NewWriter(w), []byte{snapshotVersion}
		_, _ = out.Write(b) // Flush reports any error
		err := View{held, s.log}.Each(func(key, value []byte) (err error) {
			b = record{key, value}.appendTo(b[:0])
			_, err = out.Write(b)
			return err
		})
		return cmp.Or(err, out.Flush())
	}, nil
}

// Restore is that of a chain's Snapshotter. Unless it succeeds, it leaves the store empty.
func (s *Store) Restore(ctx context.Context, _ *genesis.Genesis, final app.State, snapshot io.Reader) error {
	if errors.Is(s.err, ErrClosed) {
		return s.err
	}
	err := s.markRestoring()
	if err == nil {
		err = s.clear()
	}
	if err != nil {
		return err
	}
	if err = s.fill(ctx, bufio.NewReader(snapshot), final); err != nil {
		s.err = s.clear()
	}
	return errors.Join(err, s.err, s.unmarkRestoring())
}

func (s *Store) fill(ctx context.Context, in *bufio.Reader, final app.State) error {
	if version, err := in.ReadByte(); err != nil || version != snapshotVersion {
		return fmt.Errorf("%w: it is not of version %d", app.ErrFalseSnapshot, snapshotVersion)
	}
	var e editor
	var changes []leaf
	var last *path
	next := state{height: final.Height, oldest: s.log.end()}
	for more := true; more; {
		b := newBatch()
		for changes = changes[:0]; len(b) < restoreBytes; {
			if _, err := in.Peek(1); errors.Is(err, io.EOF) {
				more = false
				break
			}
			start := len(b)
			r, err := readStreamed(in, &b)
			if err != nil {
				return err
			}
			change := r.change(s.log.end()+position(start), len(b)-start)
			if last != nil && bytes.Compare(change.path[:], last[:]) <= 0 {
				return fmt.Errorf("%w: its keys are out of order", app.ErrFalseSnapshot)
			}
			changes, last = append(changes, change), &change.path
		}
		next.root = e.apply(next.root, changes, 0)
		if err := cmp.Or(ctx.Err(), s.append(b, next)); err != nil {
			return err
		}
	}
	if hash := next.root.hash(); !bytes.Equal(hash[:], final.Hash) {
		return fmt.Errorf("%w: its hash is %s, not %x", app.ErrFalseSnapshot, hash, final.Hash)
	}
	s.committed, s.live = next, e.growth
	s.history.reset(next)
	return s.sync()
}

// readStreamed moves one record from a stream to the end of a batch.
func readStreamed(in *bufio.Reader, b *batch) (record, error) {
	start := len(*b)
	// A value's length is written plus one, and neither it nor a key's may be zero.
	for extra, limit := range [...]uint64{MaxKeySize, MaxValueSize + 1} {
		size, err := binary.ReadUvarint(in)
		if err != nil || size == 0 || size > limit {
			return record{}, fmt.Errorf("%w: a record has a bad length", app.ErrFalseSnapshot)
		}
		head, n := wire.AppendUint(*b, size), int(size)-extra
		*b = slices.Grow(head, n)[:len(head)+n]
		if _, err := io.ReadFull(in, (*b)[len(head):]); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return record{}, fmt.Errorf("%w: it is cut short", app.ErrFalseSnapshot)
		} else if err != nil {
			return record{}, err
		}
	}
	return readRecord(wire.NewReader((*b)[start:])), nil
}

// clear removes the whole log.
func (s *Store) clear() error {
	s.committed, s.live, s.logged, s.synced, s.syncedTo, s.err = state{}, 0, 0, 0, 0, nil
	s.Discard()
	s.history.reset(state{})
	err := s.log.close()
	if s.log.dir == "" {
		return err
	}
	entries, readErr := os.ReadDir(s.log.dir)
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), segmentSuffix) {
			err = errors.Join(err, os.Remove(filepath.Join(s.log.dir, entry.Name())))
		}
	}
	return errors.Join(err, readErr, durable.SyncDir(s.log.dir))
}

func (s *Store) markRestoring() error {
	if s.log.dir == "" {
		return nil
	}
	return durable.Replace(filepath.Join(s.log.dir, restoringFile), nil, 0o600)
}

func (s *Store) unmarkRestoring() error {
	if s.log.dir == "" || s.err != nil {
		return nil
	}
	return errors.Join(os.Remove(filepath.Join(s.log.dir, restoringFile)), durable.SyncDir(s.log.dir))
}

// dropUnfinished clears what a restore left that was cut short.
func (s *Store) dropUnfinished() error {
	if _, err := os.Stat(filepath.Join(s.log.dir, restoringFile)); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	s.err = s.clear()
	return errors.Join(s.err, s.unmarkRestoring())
}
