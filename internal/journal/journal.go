// Package journal keeps a node's attempts in one append-only file, so that after a
// crash it never attempts a second value.
//
// An attempt is synced before its ticket is sent, so a record that a crash cut
// short was never acted on and can be trimmed. Any other fault may hide a vote that
// others have seen, and the journal then refuses to open.
package journal

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"slices"
	"sync"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/durable"
)

// Options say what the journal must be.
type Options struct {
	// Network is the id of the genesis.
	Network consensus.Hash
	// MustExist is for a node with other data: it has run before, so a new journal
	// would be a silent reset.
	MustExist bool
	// NoSync gives up safety through a power cut, for tests and benchmarks.
	NoSync bool
	Logger *slog.Logger
}

// A Journal is an engine.Journal on disk. It is safe for concurrent use, and
// appends that overlap share a sync. Its caller keeps other processes off the file.
// After one failed write or sync every call fails, since what the disk holds is unknown.
type Journal struct {
	path    string
	options Options

	// syncing is taken before mu. It keeps the file from being replaced during a sync.
	syncing sync.Mutex
	synced  uint64

	mu      sync.Mutex
	file    file
	size    int64
	appends uint64
	index
	// pending holds the frames of Forget until the next append, so that they cost no write.
	pending []byte
	err     error
}

// file is what a test replaces to fill the disk.
type file interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Sync() error
}

// Open reads the journal at path, or makes one. If the node must not vote with
// what is there, the error is a [*LostError] or a [*NetworkError].
func Open(path string, options Options) (*Journal, error) {
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if options.MustExist {
			return nil, &LostError{Path: path, Cause: "is missing, though this peer has run before"}
		}
		if err := durable.Create(path, header(options.Network), 0o600); err != nil {
			return nil, err
		}
	}
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	j := &Journal{path: path, options: options, file: f}
	if err := j.recover(f); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return j, nil
}

// Records returns those of the instance, in the order appended.
func (j *Journal) Records(instance consensus.Instance) ([]consensus.Record, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.usable(instance); err != nil {
		return nil, err
	}
	var records []consensus.Record
	for _, at := range j.frames[instance] {
		data, err := j.read(at)
		if err != nil {
			return nil, err
		}
		e, err := decodeFrame(data)
		if err != nil {
			return nil, j.damaged(at.offset, err)
		}
		records = append(records, e.records...)
	}
	return records, nil
}

// Append returns once the records are durable. A crash keeps all of them or none.
func (j *Journal) Append(instance consensus.Instance, records []consensus.Record) error {
	if len(records) == 0 {
		return nil
	}
	frame, err := entry{attempts, instance, records}.appendFrame(nil)
	if err != nil {
		return fmt.Errorf("journal %s: %w", j.path, err)
	}
	turn, err := j.write(instance, frame)
	if err != nil {
		return err
	}
	return j.syncThrough(turn)
}

func (j *Journal) write(instance consensus.Instance, frame []byte) (turn uint64, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.usable(instance); err != nil {
		return 0, err
	}
	at := extent{j.size + int64(len(j.pending)), int64(len(frame))}
	if len(j.pending) > 0 {
		frame = append(j.pending, frame...)
	}
	if _, err := j.file.WriteAt(frame, j.size); err != nil {
		return 0, j.fail(err)
	}
	j.apply(entry{kind: attempts, instance: instance}, at)
	j.size, j.pending = at.offset+at.size, nil
	j.appends++
	return j.appends, nil
}

func (j *Journal) syncThrough(turn uint64) error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	if j.synced >= turn {
		return nil
	}
	j.mu.Lock()
	f, last, err := j.file, j.appends, j.err
	j.mu.Unlock()
	if err != nil {
		return err
	}
	if err := j.sync(f); err != nil {
		j.mu.Lock()
		defer j.mu.Unlock()
		return j.fail(err)
	}
	j.synced = last
	return nil
}

func (j *Journal) sync(f file) error {
	if j.options.NoSync {
		return nil
	}
	return f.Sync()
}

// Instances lists, in order, those that have records.
func (j *Journal) Instances() []consensus.Instance {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Sorted(maps.Keys(j.frames))
}

// Close releases the file. Later calls fail.
func (j *Journal) Close() error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.file == nil {
		return nil
	}
	var err error
	if j.err == nil {
		_, err = j.file.WriteAt(j.pending, j.size)
		j.err = fmt.Errorf("journal %s: %w", j.path, fs.ErrClosed)
	}
	err = errors.Join(err, j.file.Close())
	j.file = nil
	return err
}

func (j *Journal) usable(instance consensus.Instance) error {
	if j.err == nil && instance < j.floor {
		return fmt.Errorf("journal %s: instance %d %w: the peer had come to %d, so its other data is older than its journal",
			j.path, instance, ErrForgotten, j.floor)
	}
	return j.err
}

func (j *Journal) fail(err error) error {
	if j.err == nil {
		j.err = fmt.Errorf("cannot write the journal %s, so nothing more is sent; free or mend the disk and start again: %w", j.path, err)
	}
	return j.err
}

func (j *Journal) read(at extent) ([]byte, error) {
	data := make([]byte, at.size)
	if _, err := j.file.ReadAt(data, at.offset); err != nil {
		return nil, fmt.Errorf("journal %s: %w", j.path, err)
	}
	return data, nil
}
