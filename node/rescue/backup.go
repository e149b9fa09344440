package rescue

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/internal/datadir"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/node/internal/handoff"
)

const lockFile = "LOCK"

// isBackedUp tells of a name in the data folder whether it is of the blocks or the application.
// No record of votes ever is, nor what a node makes or fetches again.
func isBackedUp(name string) bool {
	return !strings.Contains(name, "journal") && !strings.HasPrefix(name, ".") && !slices.Contains([]string{
		lockFile, "network", "halted", "peers", "snapshots", "restore", "genesis.json", incomingDir, replacedDir, handoff.RequestFile,
		filepath.Base(home.Dir("").Index()),
	}, name)
}

// Backup copies a peer's blocks and its application's state to a new folder, which appears only
// once it is whole. A running peer must be one of package daemon, and writes the files itself.
// Of a stopped one, whatever the application keeps in the data folder is copied.
func Backup(ctx context.Context, dir home.Dir, out string) (c chain.Copy, err error) {
	g, err := chainGenesis(dir.GenesisFile())
	if err != nil {
		return c, err
	}
	if out, err = checkDestination(dir, out); err != nil {
		return c, err
	}
	partial, err := os.MkdirTemp(filepath.Dir(out), filepath.Base(out)+".partial-")
	if err != nil {
		return c, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(partial)) }()
	p, err := open(dir, g)
	switch {
	case errors.Is(err, datadir.ErrLocked):
		c, err = handoff.Ask(ctx, dir.Data(), partial, func() bool {
			lock, err := datadir.Lock(dir.Data())
			return err != nil || lock.Close() != nil
		})
	case err == nil:
		c, err = p.copyTo(ctx, partial)
		err = errors.Join(err, p.Close())
	}
	if err != nil {
		return c, err
	}
	// This names the network, and makes a node that is started on the copy miss its journal.
	mark, err := datadir.Open(partial, g.ID())
	if err != nil {
		return c, err
	}
	if err := errors.Join(mark.MarkUsed(), mark.Close()); err != nil {
		return c, err
	}
	return c, errors.Join(os.Rename(partial, out), durable.SyncDir(filepath.Dir(out)))
}

func checkDestination(dir home.Dir, out string) (absolute string, err error) {
	if _, err := os.Lstat(out); err == nil {
		return "", fmt.Errorf("%s: %w; a backup goes in a new folder", out, fs.ErrExist)
	}
	if absolute, err = filepath.Abs(out); err != nil {
		return "", err
	}
	parent, err := filepath.EvalSymlinks(filepath.Dir(absolute))
	if err != nil {
		return "", err
	}
	data, err := os.Stat(dir.Data())
	if err != nil {
		return "", fmt.Errorf("the peer has no data: %w", err)
	}
	for below := ""; parent != below; parent, below = filepath.Dir(parent), parent {
		if info, err := os.Stat(parent); err == nil && os.SameFile(info, data) {
			return "", fmt.Errorf("%s is within the data that it would copy", out)
		}
	}
	return absolute, nil
}

func (p *Peer) copyTo(ctx context.Context, dir string) (c chain.Copy, err error) {
	if c.Oldest, c.Height, err = p.chain.Heights(); err != nil {
		return c, err
	}
	names, err := copyData(ctx, p.data.Path(""), dir)
	c.State = len(names) > 1
	return c, err
}

// copyData returns the names that it has copied.
func copyData(ctx context.Context, from, to string) (names []string, err error) {
	entries, err := os.ReadDir(from)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		if name := entry.Name(); isBackedUp(name) {
			if err := copyTree(ctx, filepath.Join(from, name), filepath.Join(to, name)); err != nil {
				return nil, err
			}
			names = append(names, name)
		}
	}
	return names, durable.SyncDir(to)
}

// copyTree follows links, as to a state that is on another disk, and passes over sockets and pipes.
func copyTree(ctx context.Context, from, to string) error {
	info, err := os.Stat(from)
	if err != nil {
		return err
	}
	if info.Mode().IsRegular() {
		file, err := os.Open(from)
		if err != nil {
			return err
		}
		return errors.Join(durable.Copy(ctx, to, file), file.Close())
	}
	if !info.IsDir() {
		return nil
	}
	entries, err := os.ReadDir(from)
	if err = errors.Join(err, os.Mkdir(to, 0o700)); err != nil {
		return err
	}
	for _, entry := range entries {
		if err := copyTree(ctx, filepath.Join(from, entry.Name()), filepath.Join(to, entry.Name())); err != nil {
			return err
		}
	}
	return durable.SyncDir(to)
}
