package merkle

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"strconv"
	"strings"
	"sync"

	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/internal/wire"
)

// A position counts the bytes that were ever written to the log before it.
type position int64

// A segment is one file of the log. It holds whole batches, and is named for its position.
type segment struct {
	start, end position
	file       segmentFile
}

type segmentFile interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Truncate(size int64) error
	Sync() error
}

// A log is appended to by one goroutine, and read by any.
type log struct {
	dir         string // "" for one in memory
	segmentSize position

	mu       sync.RWMutex // guards segments and their contents against the writer
	segments []*segment
}

const segmentSuffix = ".log"

func (l *log) name(start position) string {
	return filepath.Join(l.dir, fmt.Sprintf("%020d%s", start, segmentSuffix))
}

// open finds the segments of an earlier run.
func (l *log) open() error {
	entries, err := os.ReadDir(l.dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		start, err := strconv.ParseInt(strings.TrimSuffix(entry.Name(), segmentSuffix), 10, 64)
		if err != nil || filepath.Join(l.dir, entry.Name()) != l.name(position(start)) {
			continue
		}
		if len(l.segments) > 0 && l.end() != position(start) {
			return fmt.Errorf("the log lacks what came before %s", entry.Name())
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		file, err := os.OpenFile(l.name(position(start)), os.O_RDWR, 0)
		if err != nil {
			return err
		}
		l.segments = append(l.segments, &segment{position(start), position(start + info.Size()), file})
	}
	return nil
}

func (l *log) end() position {
	if len(l.segments) == 0 {
		return 0
	}
	return l.segments[len(l.segments)-1].end
}

// append begins a segment if the last is full. That one is synced first, so only the last
// can ever be torn.
func (l *log) append(b batch) error {
	if n := len(l.segments); n == 0 || l.end()-l.segments[n-1].start >= l.segmentSize {
		if err := l.beginSegment(); err != nil {
			return err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	last := l.segments[len(l.segments)-1]
	if _, err := last.file.WriteAt(b, int64(last.end-last.start)); err != nil {
		return err
	}
	last.end += position(len(b))
	return nil
}

func (l *log) beginSegment() (err error) {
	s := &segment{l.end(), l.end(), new(memoryFile)}
	if l.dir != "" {
		if err := l.sync(); err != nil {
			return err
		}
		if s.file, err = os.OpenFile(l.name(s.start), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600); err != nil {
			return err
		}
		err = durable.SyncDir(l.dir)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.segments = append(l.segments, s)
	return err
}

func (l *log) sync() error {
	if len(l.segments) == 0 {
		return nil
	}
	return l.segments[len(l.segments)-1].file.Sync()
}

// holding returns the segment with the position, or nil.
func (l *log) holding(at position) *segment {
	if i := sort.Search(len(l.segments), func(i int) bool { return l.segments[i].end > at }); i < len(l.segments) && l.segments[i].start <= at {
		return l.segments[i]
	}
	return nil
}

// batch is for the writer.
func (l *log) batch(at position) (batch, error) {
	s := l.holding(at)
	return readBatch(s.file, int64(at-s.start), int64(s.end-s.start))
}

// record reads that of a leaf, and holds it against the leaf's hash.
func (l *log) record(of leaf) (record, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	s, data := l.holding(of.at), make([]byte, of.size)
	if s == nil {
		return record{}, ErrClosed
	}
	if _, err := s.file.ReadAt(data, int64(of.at-s.start)); err != nil {
		return record{}, err
	}
	r := readRecord(wire.NewReader(data))
	if r.change(of.at, len(data)) != of {
		return record{}, fmt.Errorf("%s: %w", l.name(s.start), ErrDamaged)
	}
	return r, nil
}

// cut drops the end of the last segment.
func (l *log) cut(at position) error {
	last := l.segments[len(l.segments)-1]
	last.end = at
	return last.file.Truncate(int64(at - last.start))
}

// dropBefore removes the segments that end by the position, the oldest first.
func (l *log) dropBefore(at position) error {
	for len(l.segments) > 1 && l.segments[0].end <= at {
		// What was moved out of it must be safe first.
		if err := l.sync(); err != nil {
			return err
		}
		l.mu.Lock()
		s := l.segments[0]
		l.segments = slices.Delete(l.segments, 0, 1)
		l.mu.Unlock()
		err := s.file.Close()
		if l.dir != "" {
			err = errors.Join(err, os.Remove(l.name(s.start)), durable.SyncDir(l.dir))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *log) close() (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.segments {
		err = errors.Join(err, s.file.Close())
	}
	l.segments = nil
	return err
}

// A memoryFile is only ever appended to.
type memoryFile struct{ data []byte }

func (m *memoryFile) ReadAt(b []byte, offset int64) (int, error) {
	return bytes.NewReader(m.data).ReadAt(b, offset)
}

func (m *memoryFile) WriteAt(b []byte, offset int64) (int, error) {
	m.data = append(m.data[:offset], b...)
	return len(b), nil
}

func (m *memoryFile) Truncate(size int64) error {
	m.data = m.data[:size]
	return nil
}

func (*memoryFile) Sync() error  { return nil }
func (*memoryFile) Close() error { return nil }
