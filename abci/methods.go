package abci

import (
	"context"
	"errors"

	"github.com/cometbft/cometbft/abci/types"
)

// These put each method in its envelope. The getters give nil for a missing reply,
// or for one of another type.

func (s *socket) call(ctx context.Context, request *types.Request) (*types.Response, error) {
	replies, err := s.exchange(ctx, []*types.Request{request})
	if err != nil {
		return nil, err
	}
	return replies[0], nil
}

func (s *socket) checkTxs(ctx context.Context, requests []*types.RequestCheckTx) ([]*types.ResponseCheckTx, error) {
	if len(requests) > 1 && s.singly.Load() {
		return s.checkEach(ctx, requests)
	}
	wrapped := make([]*types.Request, len(requests))
	for i, request := range requests {
		wrapped[i] = types.ToRequestCheckTx(request)
	}
	replies, err := s.exchange(ctx, wrapped)
	if errors.Is(err, errException) {
		if s.singly.Store(true); len(requests) > 1 {
			return s.checkEach(ctx, requests)
		}
		return []*types.ResponseCheckTx{refusal(err)}, nil
	}
	checks := make([]*types.ResponseCheckTx, len(replies))
	for i, reply := range replies {
		if checks[i] = reply.GetCheckTx(); checks[i] == nil {
			return nil, errNoReply
		}
	}
	return checks, err
}

// checkEach is for an application that can fail in a check. The replies to a batch then go with the
// connection, and one that counts sequence numbers refuses those transactions the second time.
func (s *socket) checkEach(ctx context.Context, requests []*types.RequestCheckTx) (checks []*types.ResponseCheckTx, err error) {
	for i := range requests {
		one, err := s.checkTxs(ctx, requests[i:i+1])
		if err != nil {
			return nil, err
		}
		checks = append(checks, one...)
	}
	return checks, nil
}

func (s *socket) Info(ctx context.Context, request *types.RequestInfo) (*types.ResponseInfo, error) {
	reply, err := s.call(ctx, types.ToRequestInfo(request))
	return reply.GetInfo(), err
}

func (s *socket) InitChain(ctx context.Context, request *types.RequestInitChain) (*types.ResponseInitChain, error) {
	reply, err := s.call(ctx, types.ToRequestInitChain(request))
	return reply.GetInitChain(), err
}

func (s *socket) PrepareProposal(ctx context.Context, request *types.RequestPrepareProposal) (*types.ResponsePrepareProposal, error) {
	reply, err := s.call(ctx, types.ToRequestPrepareProposal(request))
	return reply.GetPrepareProposal(), err
}

func (s *socket) ProcessProposal(ctx context.Context, request *types.RequestProcessProposal) (*types.ResponseProcessProposal, error) {
	reply, err := s.call(ctx, types.ToRequestProcessProposal(request))
	return reply.GetProcessProposal(), err
}

func (s *socket) FinalizeBlock(ctx context.Context, request *types.RequestFinalizeBlock) (*types.ResponseFinalizeBlock, error) {
	reply, err := s.call(ctx, types.ToRequestFinalizeBlock(request))
	return reply.GetFinalizeBlock(), err
}

func (s *socket) Commit(ctx context.Context, _ *types.RequestCommit) (*types.ResponseCommit, error) {
	reply, err := s.call(ctx, types.ToRequestCommit())
	return reply.GetCommit(), err
}

func (s *socket) Query(ctx context.Context, request *types.RequestQuery) (*types.ResponseQuery, error) {
	reply, err := s.call(ctx, types.ToRequestQuery(request))
	return reply.GetQuery(), err
}

func (s *socket) ListSnapshots(ctx context.Context, request *types.RequestListSnapshots) (*types.ResponseListSnapshots, error) {
	reply, err := s.call(ctx, types.ToRequestListSnapshots(request))
	return reply.GetListSnapshots(), err
}

func (s *socket) LoadSnapshotChunk(ctx context.Context, request *types.RequestLoadSnapshotChunk) (*types.ResponseLoadSnapshotChunk, error) {
	reply, err := s.call(ctx, types.ToRequestLoadSnapshotChunk(request))
	return reply.GetLoadSnapshotChunk(), err
}

func (s *socket) OfferSnapshot(ctx context.Context, request *types.RequestOfferSnapshot) (*types.ResponseOfferSnapshot, error) {
	reply, err := s.call(ctx, types.ToRequestOfferSnapshot(request))
	return reply.GetOfferSnapshot(), err
}

func (s *socket) ApplySnapshotChunk(ctx context.Context, request *types.RequestApplySnapshotChunk) (*types.ResponseApplySnapshotChunk, error) {
	reply, err := s.call(ctx, types.ToRequestApplySnapshotChunk(request))
	return reply.GetApplySnapshotChunk(), err
}
