package rescue

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/durable"
)

// Folders in the data folder: the copy while it is made, and what it has replaced.
const (
	incomingDir = "incoming"
	replacedDir = "replaced"
)

// Restored tells what came of [Peer.Restore].
type Restored struct {
	// Height is that of the backup's last block.
	Height consensus.Instance `json:"height"`
	// Journal tells whether the peer still has one. If not, it does not vote until that is reset.
	Journal bool `json:"journal"`
	// Replaced is the folder that has the files which were in the way, or "".
	Replaced string `json:"replaced,omitempty"`
}

// Restore puts a backup's blocks and state in place of the peer's. The peer's own journal stays,
// and keeps its key from voting again where it has voted. After a crash the peer may refuse to
// start, and Restore can be called again.
func (p *Peer) Restore(ctx context.Context, backup string) (r Restored, err error) {
	if _, err := os.Stat(filepath.Join(backup, blocksFile)); err != nil {
		return r, fmt.Errorf("%s is not a backup: %w", backup, err)
	}
	incoming := p.data.Path(incomingDir)
	if err := errors.Join(os.RemoveAll(incoming), os.Mkdir(incoming, 0o700)); err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(incoming)) }()
	names, err := copyData(ctx, backup, incoming)
	if err != nil {
		return r, err
	}
	// Opening it shows that it is of this network. An empty file would pass for a new store.
	copied := chain.Stopped{Genesis: p.chain.Genesis, Path: filepath.Join(incoming, blocksFile)}
	if _, r.Height, err = copied.Heights(); err != nil {
		return r, fmt.Errorf("the backup %s: %w", backup, err)
	} else if r.Height < p.chain.Genesis.FirstHeight() {
		return r, fmt.Errorf("the backup %s holds no block", backup)
	}
	if err := p.data.MarkUsed(); err != nil {
		return r, err
	}
	// The blocks go first and come last, as a node does not start without them.
	names = slices.Insert(slices.DeleteFunc(names, func(name string) bool { return name == blocksFile }), 0, blocksFile)
	if r.Replaced, err = p.setAside(names); err != nil {
		return r, err
	}
	for _, name := range slices.Backward(names) {
		if err := errors.Join(os.Rename(filepath.Join(incoming, name), p.data.Path(name)), durable.SyncDir(p.data.Path(""))); err != nil {
			return r, err
		}
	}
	_, missing := os.Stat(p.data.Path("journal"))
	r.Journal = missing == nil
	return r, nil
}

// setAside returns the new folder to which it has moved the files, or "" if there were none.
func (p *Peer) setAside(names []string) (dir string, err error) {
	for _, name := range names {
		if _, err := os.Lstat(p.data.Path(name)); errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if dir == "" {
			if err := os.MkdirAll(p.data.Path(replacedDir), 0o700); err != nil {
				return "", err
			}
			if dir, err = os.MkdirTemp(p.data.Path(replacedDir), ""); err != nil {
				return "", err
			}
		}
		if err := errors.Join(os.Rename(p.data.Path(name), filepath.Join(dir, name)), durable.SyncDir(p.data.Path(""))); err != nil {
			return "", err
		}
	}
	return dir, nil
}
