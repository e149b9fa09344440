package execution

import (
	"context"
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/chain/app"
)

// Backup copies the application's files into dir if it can, and then calls copyBlocks. In that
// order, and with pruning put off, the copy has every block that its state lacks.
func (e *Executor) Backup(ctx context.Context, dir string, copyBlocks func() error) (withState bool, err error) {
	if e.backingUp.Swap(true) {
		return false, errors.New("another backup is being made")
	}
	defer e.backingUp.Store(false)
	copier, withState := e.cfg.App.(app.Copier)
	if withState {
		if err := e.appLock.lockForConsensus(ctx); err != nil {
			return false, err
		}
		write, err := copier.Backup(e.cfg.Life.Context())
		e.unlock()
		if err == nil {
			err = write(ctx, dir)
		}
		if err != nil {
			return false, fmt.Errorf("copying the application's state: %w", err)
		}
	}
	return withState, copyBlocks()
}
