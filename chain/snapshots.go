package chain

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/snapshot"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

var _ engine.SnapshotServer = (*Driver)(nil)

// AnswerSnapshotRequest serves a peer that is starting from a snapshot. It is
// [engine.SnapshotServer].
func (d *Driver) AnswerSnapshotRequest(request []byte) ([]byte, error) {
	return d.snapshots.Answer(request)
}

// snapshotter says why there can be no snapshots.
func (c *Config) snapshotter() (Snapshotter, error) {
	application, ok := c.App.(Snapshotter)
	switch {
	case c.Genesis.Version < genesis.Version2:
		return nil, fmt.Errorf("%w, which has no snapshots, since each node must know every transaction", ErrOldGenesis)
	case !ok:
		return nil, errors.New("the application makes no snapshots, and restores none")
	case c.SnapshotInterval > 0 && c.SnapshotInterval < c.Genesis.Chain.ValidatorDelay:
		return nil, fmt.Errorf("snapshots must be at least %d heights apart, the genesis's validator delay, or none would last until it can be offered", c.Genesis.Chain.ValidatorDelay)
	case c.Path == "":
		return nil, errors.New("snapshots need a block store on disk")
	}
	return application, nil
}

// folder is one beside the block store.
func (c *Config) folder(name string) string {
	if c.Path == "" {
		return ""
	}
	return filepath.Join(filepath.Dir(c.Path), name)
}

// Restore starts a node that has no block from a peer's snapshot. Call it before [New], with the
// same configuration. It calls join for a network only if the block store is empty.
//
// The snapshot must verify from the genesis, and also by the trust. If no peer offers one and
// none has pruned, it soon returns with nothing done. After a crash it goes on where it was.
func Restore(ctx context.Context, cfg Config, trust light.Trust, join func() (engine.SnapshotNetwork, error)) error {
	if err := cfg.complete(); err != nil {
		return err
	}
	application, err := cfg.snapshotter()
	if err != nil {
		return err
	}
	rules := validity.NewRules(cfg.Genesis)
	l, err := ledger.Open(ledger.Options{Rules: rules, Path: cfg.Path, NoSync: cfg.NoSync})
	if err != nil {
		return err
	}
	if empty, err := l.IsEmpty(), l.Close(); err != nil || !empty {
		return errors.Join(err, os.RemoveAll(cfg.folder("restore")))
	}
	network, err := join()
	if err != nil {
		return err
	}
	return snapshot.Restore(ctx, snapshot.RestoreConfig{
		Rules: rules, App: application, Path: cfg.Path, Dir: cfg.folder("restore"), NoSync: cfg.NoSync, Trust: trust, Network: network, Logger: cfg.Logger,
		HaltHeight: cfg.HaltHeight,
	})
}
