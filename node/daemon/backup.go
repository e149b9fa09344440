package daemon

import (
	"context"
	"log/slog"
	"sync"

	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/node/internal/handoff"
)

// takeBackups answers `peer backup` until stop is called.
func takeBackups(ctx context.Context, h *home.Home, n *node.Node, logger *slog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var task sync.WaitGroup
	task.Go(func() {
		handoff.Serve(ctx, h.Dir.Data(), n.Backup, func(dir string, err error) {
			if err != nil {
				logger.Warn("a backup failed", "folder", dir, "error", err)
			} else {
				logger.Info("made a backup", "folder", dir)
			}
		})
	})
	return func() {
		cancel()
		task.Wait()
	}
}
