package abci

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/cometbft/cometbft/abci/types"

	"github.com/tombola-bft/tombola/chain"
)

// A local is a connection to an application in this process. A lock keeps its calls apart.
type local struct {
	app types.Application
	mu  sync.Mutex
}

func alone[Q, R any](ctx context.Context, l *local, method func(context.Context, Q) (R, error), request Q) (R, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return method(ctx, request)
}

func (*local) connect(context.Context) error { return nil }
func (*local) close() error                  { return nil }

func (l *local) checkTxs(ctx context.Context, requests []*types.RequestCheckTx) (replies []*types.ResponseCheckTx, err error) {
	replies = make([]*types.ResponseCheckTx, len(requests))
	for i, request := range requests {
		switch replies[i], err = alone(ctx, l, l.app.CheckTx, request); {
		case err != nil && (ctx.Err() != nil || errors.Is(err, chain.ErrInterrupted)):
			return nil, err
		case err != nil || replies[i] == nil:
			replies[i] = refusal(cmp.Or(err, errNoReply))
		}
	}
	return replies, nil
}

func (l *local) Info(ctx context.Context, request *types.RequestInfo) (*types.ResponseInfo, error) {
	return alone(ctx, l, l.app.Info, request)
}

func (l *local) InitChain(ctx context.Context, request *types.RequestInitChain) (*types.ResponseInitChain, error) {
	return alone(ctx, l, l.app.InitChain, request)
}

func (l *local) PrepareProposal(ctx context.Context, request *types.RequestPrepareProposal) (*types.ResponsePrepareProposal, error) {
	return alone(ctx, l, l.app.PrepareProposal, request)
}

func (l *local) ProcessProposal(ctx context.Context, request *types.RequestProcessProposal) (*types.ResponseProcessProposal, error) {
	return alone(ctx, l, l.app.ProcessProposal, request)
}

func (l *local) FinalizeBlock(ctx context.Context, request *types.RequestFinalizeBlock) (*types.ResponseFinalizeBlock, error) {
	return alone(ctx, l, l.app.FinalizeBlock, request)
}

func (l *local) Commit(ctx context.Context, request *types.RequestCommit) (*types.ResponseCommit, error) {
	return alone(ctx, l, l.app.Commit, request)
}

func (l *local) Query(ctx context.Context, request *types.RequestQuery) (*types.ResponseQuery, error) {
	return alone(ctx, l, l.app.Query, request)
}

func (l *local) ListSnapshots(ctx context.Context, request *types.RequestListSnapshots) (*types.ResponseListSnapshots, error) {
	return alone(ctx, l, l.app.ListSnapshots, request)
}

func (l *local) LoadSnapshotChunk(ctx context.Context, request *types.RequestLoadSnapshotChunk) (*types.ResponseLoadSnapshotChunk, error) {
	return alone(ctx, l, l.app.LoadSnapshotChunk, request)
}

func (l *local) OfferSnapshot(ctx context.Context, request *types.RequestOfferSnapshot) (*types.ResponseOfferSnapshot, error) {
	return alone(ctx, l, l.app.OfferSnapshot, request)
}

func (l *local) ApplySnapshotChunk(ctx context.Context, request *types.RequestApplySnapshotChunk) (*types.ResponseApplySnapshotChunk, error) {
	return alone(ctx, l, l.app.ApplySnapshotChunk, request)
}
