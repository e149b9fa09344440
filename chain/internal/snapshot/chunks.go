package snapshot

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	// parallelChunks is how many are on their way at once.
	parallelChunks = 8
	// chunkTries is how often all who offer a snapshot are asked for one chunk.
	chunkTries    = 5
	progressPause = 5 * time.Second
)

// fetchManifest returns the one that the offer names.
func (r *restorer) fetchManifest(ctx context.Context, o offer, peers []string) (m manifest, err error) {
	if !r.Network.AskForSnapshot(ctx, peers, request{kind: askManifest, height: o.height}.encode(), maxManifest, func(_ string, answer []byte) (err error) {
		if sha256.Sum256(answer) != o.manifest {
			return errLacking
		}
		if m, err = decodeManifest(answer); err != nil || m.height != o.height {
			return invalid(errors.New("the manifest is malformed"))
		}
		return nil
	}) {
		return m, fmt.Errorf("the manifest: %w", errLacking)
	}
	return m, nil
}

// fetchChunks fills the file. It keeps the chunks that an earlier run left there, if they are right.
func (r *restorer) fetchChunks(ctx context.Context, m manifest, peers []string, file *os.File) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var next, done, reused atomic.Int64
	var workers sync.WaitGroup
	progress := rate.Sometimes{Interval: progressPause}
	for range parallelChunks {
		workers.Go(func() {
			held := make([]byte, chunkSize)
			for i := int(next.Add(1) - 1); i < len(m.chunks) && ctx.Err() == nil; i = int(next.Add(1) - 1) {
				if n, _ := file.ReadAt(held[:m.sizeOf(i)], int64(i)*chunkSize); sha256.Sum256(held[:n]) == m.chunks[i] {
					reused.Add(1)
				} else if err := r.fetchChunk(ctx, m, i, peers, file); err != nil {
					fail(err)
				}
				count := done.Add(1)
				progress.Do(func() { r.Logger.Info("fetching a snapshot", "height", m.height, "chunks", count, "of", len(m.chunks)) })
			}
		})
	}
	if workers.Wait(); ctx.Err() == nil {
		r.Logger.Info("fetched a snapshot", "height", m.height, "chunks", len(m.chunks), "kept_from_before", reused.Load())
	}
	return context.Cause(ctx)
}

func (r *restorer) fetchChunk(ctx context.Context, m manifest, index int, peers []string, file *os.File) error {
	for try := range chunkTries {
		select {
		case <-time.After(time.Duration(try) * time.Second):
		case <-ctx.Done():
			return ctx.Err()
		}
		peers = slices.Clone(peers)
		rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
		var chunk []byte
		if r.Network.AskForSnapshot(ctx, peers, request{askChunk, m.height, index}.encode(), chunkSize, func(_ string, answer []byte) error {
			if chunk = answer; len(answer) == 0 {
				return errLacking
			}
			if sha256.Sum256(answer) != m.chunks[index] || len(answer) != m.sizeOf(index) {
				return invalid(fmt.Errorf("chunk %d is not the one in its manifest", index))
			}
			return nil
		}) {
			_, err := file.WriteAt(chunk, int64(index)*chunkSize)
			return own(err)
		}
	}
	return fmt.Errorf("chunk %d: %w", index, errLacking)
}
