package rescue

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/datadir"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/node/home"
)

// Reset removes all of a stopped peer's data, and keeps its keys, settings and genesis. The key
// forgets its votes, so on a network that goes on it may sign twice.
func Reset(dir home.Dir) (err error) {
	// A slip in the path must not empty some other folder called data.
	if _, err := os.Stat(dir.ConfigFile()); err != nil {
		return fmt.Errorf("%s is not a peer's home folder: %w", dir, err)
	}
	g, err := genesis.Load(dir.GenesisFile())
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir.Data(), 0o700); err != nil {
		return err
	}
	lock, err := datadir.Lock(dir.Data())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	entries, err := os.ReadDir(dir.Data())
	for _, entry := range entries {
		if entry.Name() != lockFile {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir.Data(), entry.Name())))
		}
	}
	if err = errors.Join(err, durable.SyncDir(dir.Data())); err != nil {
		return err
	}
	// Last, so that a reset which is cut short leaves the guard in place.
	return dir.ForgetSigning(g.ID())
}
