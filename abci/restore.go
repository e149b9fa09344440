package abci

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/cometbft/cometbft/abci/types"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

const (
	// chunkTries is how often a chunk is given to an application that asks for it again.
	chunkTries = 5
	chunkPause = time.Second
)

// Restore calls OfferSnapshot and ApplySnapshotChunk. It succeeds only if Info then gives the
// final height and hash.
func (a *App) Restore(ctx context.Context, _ *genesis.Genesis, final chain.State, snapshot io.Reader) error {
	c := a.to.snapshots()
	defer func() { _ = c.close() }() // every reply has been read
	if err := a.to.connect(ctx); err != nil {
		return err
	}
	if err := c.connect(ctx); err != nil {
		return err
	}
	isFinal := func(info *types.ResponseInfo) bool {
		return info.LastBlockHeight == int64(final.Height) && bytes.Equal(info.LastBlockAppHash, final.Hash)
	}
	// The node may have crashed after the last chunk, and an application need not take a second snapshot.
	if info, err := a.Info(ctx); err != nil || isFinal(info) {
		return err
	}
	s, err := readDescription(snapshot)
	if err != nil {
		return err
	}
	s.Height = uint64(final.Height)
	if err := offer(ctx, c, s, final.Hash); err != nil {
		return err
	}
	for i := range s.Chunks {
		chunk, err := readChunk(snapshot, i == s.Chunks-1)
		if err == nil {
			err = applyChunk(ctx, c, i, chunk)
		}
		if err != nil {
			return err
		}
	}
	info, err := a.Info(ctx)
	if err == nil && !isFinal(info) {
		err = falsef("it gives height %d and the hash %.64x, not %d and %x", info.LastBlockHeight, info.LastBlockAppHash, final.Height, final.Hash)
	}
	return err
}

func offer(ctx context.Context, c client, s *types.Snapshot, appHash []byte) error {
	reply, err := checked("OfferSnapshot", c.OfferSnapshot)(ctx, &types.RequestOfferSnapshot{Snapshot: s, AppHash: appHash})
	if err != nil {
		return err
	}
	switch reply.Result {
	case types.ResponseOfferSnapshot_ACCEPT:
		return nil
	case types.ResponseOfferSnapshot_REJECT, types.ResponseOfferSnapshot_REJECT_FORMAT, types.ResponseOfferSnapshot_REJECT_SENDER:
		return falsef("ABCI OfferSnapshot answered %s to format %d", reply.Result, s.Format)
	}
	return fmt.Errorf("ABCI OfferSnapshot: the application answered %s", reply.Result)
}

func applyChunk(ctx context.Context, c client, index uint32, chunk []byte) error {
	for try := 1; ; try++ {
		reply, err := checked("ApplySnapshotChunk", c.ApplySnapshotChunk)(ctx, &types.RequestApplySnapshotChunk{Index: index, Chunk: chunk, Sender: "tombola"})
		switch {
		case err != nil:
			return err
		case reply.Result == types.ResponseApplySnapshotChunk_ABORT:
		// The bytes are those that the offer named, so another fetch would give the same.
		case len(reply.RefetchChunks) > 0, len(reply.RejectSenders) > 0, reply.Result == types.ResponseApplySnapshotChunk_REJECT_SNAPSHOT:
			return falsef("ABCI ApplySnapshotChunk refused it at chunk %d", index)
		case reply.Result == types.ResponseApplySnapshotChunk_ACCEPT:
			return nil
		case reply.Result == types.ResponseApplySnapshotChunk_RETRY && try < chunkTries:
			select {
			case <-time.After(chunkPause):
				continue
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return fmt.Errorf("ABCI ApplySnapshotChunk: the application answered %s to chunk %d; start the node again to go on", reply.Result, index)
	}
}
