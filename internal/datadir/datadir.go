// Package datadir guards a node's data folder: one node at a time, one network for
// ever, and a halt that outlives a restart.
package datadir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/internal/textfile"
)

const (
	lockFile    = "LOCK"
	networkFile = "network"
	haltFile    = "halted"

	networkFormat = "tombola data 1"
	maxFileSize   = 4096
)

// ErrLocked is wrapped by the error for a folder that another process holds.
var ErrLocked = errors.New("in use by another peer")

// A Dir is a data folder that this process holds.
type Dir struct {
	path    string
	network consensus.Hash
	lock    io.Closer
	used    bool
}

// Open makes the folder if need be, and locks it. It refuses one that is locked, or
// that holds another network's data.
func Open(path string, network consensus.Hash) (*Dir, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("making the data folder: %w", err)
	}
	lock, err := Lock(path)
	if err != nil {
		return nil, err
	}
	d := &Dir{path: path, network: network, lock: lock}
	if err := d.checkNetwork(); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// Lock keeps nodes off a data folder until it is closed. The system drops the lock
// with the process, so a kill leaves none behind.
func Lock(path string) (io.Closer, error) {
	lock := flock.New(filepath.Join(path, lockFile))
	if locked, err := lock.TryLock(); err != nil {
		return nil, fmt.Errorf("locking the data folder: %w", err)
	} else if !locked {
		return nil, fmt.Errorf("%s is %w, which holds its lock: stop that one first, or use another home", path, ErrLocked)
	}
	return lock, nil
}

func (d *Dir) checkNetwork() error {
	text, err := textfile.Read(d.Path(networkFile), maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	stored, err := parseNetwork(string(text))
	if err != nil {
		return fmt.Errorf("%s: %w", d.Path(networkFile), err)
	}
	if stored != d.network {
		return fmt.Errorf("the data in %s belongs to network %s, but our genesis is that of network %s: "+
			"put the old genesis back, or move the data away to join the new network", d.path, stored, d.network)
	}
	d.used = true
	return nil
}

func parseNetwork(text string) (id consensus.Hash, err error) {
	format, rest, _ := strings.Cut(strings.TrimSpace(text), "\n")
	if format = strings.TrimSpace(format); format != networkFormat {
		return id, fmt.Errorf("the format is %.40q, and this program reads %q", format, networkFormat)
	}
	return id, id.UnmarshalText([]byte(rest))
}

// Path names a file in the folder.
func (d *Dir) Path(name string) string { return filepath.Join(d.path, name) }

// Used reports whether a node has run here. If so, a store that is missing was lost.
func (d *Dir) Used() bool { return d.used }

// MarkUsed binds the folder to its network. Call it once every store exists, and
// before the first vote: a crash until then leaves a folder that still counts as new.
func (d *Dir) MarkUsed() error {
	if d.used {
		return nil
	}
	if err := d.write(networkFile, fmt.Sprintf("%s\n%s\n", networkFormat, d.network)); err != nil {
		return err
	}
	d.used = true
	return nil
}

// Halt records why the node's key must not vote.
func (d *Dir) Halt(reason string) error { return d.write(haltFile, reason+"\n") }

// HaltPath is the file that an operator deletes to let the key vote again.
func (d *Dir) HaltPath() string { return d.Path(haltFile) }

// Halted returns the recorded reason, or "". The file counts whatever is in it.
func (d *Dir) Halted() string {
	text, err := textfile.Read(d.HaltPath(), maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return ""
	} else if err != nil {
		return err.Error()
	}
	if reason := strings.Join(strings.Fields(string(text)), " "); reason != "" {
		return reason
	}
	return "the key is halted"
}

func (d *Dir) write(name, text string) error {
	return durable.Replace(d.Path(name), []byte(text), 0o600)
}

// Close lets another node have the folder.
func (d *Dir) Close() error { return d.lock.Close() }
