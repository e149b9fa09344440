package abci

import (
	"context"
	"errors"
	"fmt"

	"github.com/cometbft/cometbft/abci/types"
)

// connections are the specification's four.
type connections struct {
	consensus, mempool, queries client
	// snapshots returns one that is not yet connected, as a snapshot is read for as long as it takes.
	snapshots func() client
	// concurrent tells that a call on one does not wait for those on the others.
	concurrent bool
}

func (c *connections) connect(ctx context.Context) error {
	for _, each := range [...]client{c.consensus, c.mempool, c.queries} {
		if err := each.connect(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (c *connections) close() error {
	return errors.Join(c.consensus.close(), c.mempool.close(), c.queries.close())
}

// A client is one connection to an application, however that is reached.
type client interface {
	connect(context.Context) error
	close() error
	checkTxs(context.Context, []*types.RequestCheckTx) ([]*types.ResponseCheckTx, error)

	Info(context.Context, *types.RequestInfo) (*types.ResponseInfo, error)
	InitChain(context.Context, *types.RequestInitChain) (*types.ResponseInitChain, error)
	PrepareProposal(context.Context, *types.RequestPrepareProposal) (*types.ResponsePrepareProposal, error)
	ProcessProposal(context.Context, *types.RequestProcessProposal) (*types.ResponseProcessProposal, error)
	FinalizeBlock(context.Context, *types.RequestFinalizeBlock) (*types.ResponseFinalizeBlock, error)
	Commit(context.Context, *types.RequestCommit) (*types.ResponseCommit, error)
	Query(context.Context, *types.RequestQuery) (*types.ResponseQuery, error)
	ListSnapshots(context.Context, *types.RequestListSnapshots) (*types.ResponseListSnapshots, error)
	LoadSnapshotChunk(context.Context, *types.RequestLoadSnapshotChunk) (*types.ResponseLoadSnapshotChunk, error)
	OfferSnapshot(context.Context, *types.RequestOfferSnapshot) (*types.ResponseOfferSnapshot, error)
	ApplySnapshotChunk(context.Context, *types.RequestApplySnapshotChunk) (*types.ResponseApplySnapshotChunk, error)
}

// checked names the method in its errors, and makes one of a missing reply.
func checked[Q, R any](name string, method func(context.Context, Q) (*R, error)) func(context.Context, Q) (*R, error) {
	return func(ctx context.Context, request Q) (*R, error) {
		reply, err := method(ctx, request)
		if err == nil && reply == nil {
			err = errNoReply
		}
		if err != nil {
			return nil, fmt.Errorf("ABCI %s: %w", name, err)
		}
		return reply, nil
	}
}

var errNoReply = errors.New("the application gave no reply of that type")
