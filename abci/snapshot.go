package abci

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/cometbft/cometbft/abci/types"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
)

const (
	// listPatience is how long an application may take to make a snapshot.
	listPatience = 10 * time.Minute
	// The pause between two questions doubles.
	firstListPause = 20 * time.Millisecond
	lastListPause  = 2 * time.Second
)

var _ chain.Snapshotter = (*App)(nil)

// Snapshot copies the one that the application makes of the height by itself, so the node's
// interval must be a multiple of the application's. The function waits up to ten minutes for
// ListSnapshots to show it, and then calls LoadSnapshotChunk.
func (a *App) Snapshot(_ context.Context, height consensus.Instance) (func(context.Context, io.Writer) error, error) {
	return func(ctx context.Context, w io.Writer) error {
		c := a.to.snapshots()
		defer func() { _ = c.close() }() // all has been read
		if err := c.connect(ctx); err != nil {
			return err
		}
		s, err := awaitSnapshot(ctx, c, height)
		if err != nil {
			return err
		}
		if err := copySnapshot(ctx, c, s, w); err != nil {
			return fmt.Errorf("the application's snapshot: %w", err)
		}
		return nil
	}, nil
}

// awaitSnapshot takes the highest format, so that all nodes take the same.
func awaitSnapshot(ctx context.Context, c client, height consensus.Instance) (*types.Snapshot, error) {
	const advice = "set snapshots.interval to a multiple of the application's own"
	deadline := time.After(listPatience)
	for pause := firstListPause; ; pause = min(2*pause, lastListPause) {
		reply, err := checked("ListSnapshots", c.ListSnapshots)(ctx, &types.RequestListSnapshots{})
		if err != nil {
			return nil, err
		}
		var best *types.Snapshot
		var latest uint64
		for _, s := range reply.Snapshots {
			if latest = max(latest, s.GetHeight()); s.GetHeight() == uint64(height) && (best == nil || s.Format > best.Format) {
				best = s
			}
		}
		if best != nil {
			return best, nil
		} else if latest > uint64(height) {
			return nil, fmt.Errorf("the application has a snapshot of height %d and none of %d: %s", latest, height, advice)
		}
		select {
		case <-time.After(pause):
		case <-deadline:
			return nil, fmt.Errorf("the application made no snapshot of height %d within %s: %s", height, listPatience, advice)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func copySnapshot(ctx context.Context, c client, s *types.Snapshot, w io.Writer) error {
	if err := writeDescription(w, s); err != nil {
		return err
	}
	for i := range s.Chunks {
		reply, err := checked("LoadSnapshotChunk", c.LoadSnapshotChunk)(ctx, &types.RequestLoadSnapshotChunk{Height: s.Height, Format: s.Format, Chunk: i})
		if err != nil {
			return err
		}
		if len(reply.Chunk) == 0 {
			return fmt.Errorf("chunk %d of %d is missing", i, s.Chunks)
		}
		if err := writeField(w, "chunk", reply.Chunk, maxChunkSize); err != nil {
			return err
		}
	}
	return nil
}
