package cometrpc

import (
	"context"
	"errors"
	"fmt"
	"slices"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/bytes"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/consensus"
)

// maxHeaders is the most that blockchain returns.
const maxHeaders = 20

var errNoBlock = errors.New("the node has no block yet")

func blockResult(f *final, err error) (*ctypes.ResultBlock, error) {
	if err != nil {
		return nil, err
	} else if f == nil {
		return &ctypes.ResultBlock{}, nil
	}
	return &ctypes.ResultBlock{BlockID: f.id, Block: f.block}, nil
}

func headerResult(f *final, err error) (*ctypes.ResultHeader, error) {
	if err != nil {
		return nil, err
	} else if f == nil {
		return &ctypes.ResultHeader{}, nil
	}
	return &ctypes.ResultHeader{Header: new(f.block.Header)}, nil
}

// byHash is nil for an unknown hash.
func (c *client) byHash(ctx context.Context, hash []byte) (*final, error) {
	height, found, err := c.index.Block(ctx, hash)
	if err != nil || !found {
		return nil, err
	}
	return c.history.at(ctx, height)
}

func (c *client) Block(ctx context.Context, height *int64) (*ctypes.ResultBlock, error) {
	return blockResult(c.history.asked(ctx, height))
}

func (c *client) BlockByHash(ctx context.Context, hash []byte) (*ctypes.ResultBlock, error) {
	return blockResult(c.byHash(ctx, hash))
}

func (c *client) Header(ctx context.Context, height *int64) (*ctypes.ResultHeader, error) {
	return headerResult(c.history.asked(ctx, height))
}

func (c *client) HeaderByHash(ctx context.Context, hash bytes.HexBytes) (*ctypes.ResultHeader, error) {
	return headerResult(c.byHash(ctx, hash))
}

// existing is for the methods that have no answer without a block.
func (c *client) existing(ctx context.Context, height *int64) (*final, error) {
	f, err := c.history.asked(ctx, height)
	if err == nil && f == nil {
		err = errNoBlock
	}
	return f, err
}

func (c *client) BlockResults(ctx context.Context, height *int64) (*ctypes.ResultBlockResults, error) {
	f, err := c.existing(ctx, height)
	if err != nil {
		return nil, err
	}
	r, err := resultsOf(c.node.Genesis(), f)
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultBlockResults{
		Height: f.block.Height, TxsResults: r.TxResults, FinalizeBlockEvents: r.Events,
		ValidatorUpdates: r.ValidatorUpdates, ConsensusParamUpdates: r.ConsensusParamUpdates, AppHash: r.AppHash,
	}, nil
}

func (c *client) BlockchainInfo(ctx context.Context, minHeight, maxHeight int64) (*ctypes.ResultBlockchainInfo, error) {
	if minHeight < 0 || maxHeight < 0 {
		return nil, errors.New("heights must be non-negative")
	}
	oldest, latest := c.history.span()
	if maxHeight == 0 || maxHeight > int64(latest) {
		maxHeight = int64(latest)
	}
	if minHeight = max(minHeight, 1, int64(oldest), maxHeight-maxHeaders+1); minHeight > maxHeight {
		return nil, fmt.Errorf("min height %d can't be greater than max height %d", minHeight, maxHeight)
	}
	result := &ctypes.ResultBlockchainInfo{LastHeight: int64(latest)}
	for height := maxHeight; height >= minHeight; height-- {
		f, err := c.history.at(ctx, consensus.Instance(height))
		if err != nil {
			return nil, err
		}
		result.BlockMetas = append(result.BlockMetas, &cmttypes.BlockMeta{BlockID: f.id, BlockSize: f.source.Size(), Header: f.block.Header, NumTxs: len(f.block.Txs)})
	}
	return result, nil
}

// Commit gives the next block's last commit, or if that does not tell who signed, this node's certificate.
func (c *client) Commit(ctx context.Context, height *int64) (*ctypes.ResultCommit, error) {
	f, err := c.existing(ctx, height)
	if err != nil {
		return nil, err
	}
	canonical := f.source.Height < c.node.Height()
	if canonical {
		next, err := c.history.at(ctx, f.source.Height+1)
		if err != nil {
			return nil, err
		} else if len(next.source.Signers) > 0 {
			return ctypes.NewResultCommit(new(f.block.Header), next.block.LastCommit, true), nil
		}
	}
	seen, err := c.seenVotes(f.source.Height)
	if err != nil {
		return nil, err
	}
	return ctypes.NewResultCommit(new(f.block.Header), commitOf(f.source.Height, f.source.Hash(), seen, f.source.Time), canonical), nil
}

func (c *client) seenVotes(height consensus.Instance) (info abcitypes.CommitInfo, err error) {
	proof, err := c.node.Proof(height, height)
	if err != nil {
		return info, err
	}
	members, err := c.history.members(height)
	if err != nil {
		return info, err
	}
	validators, signed := validatorsOf(members), map[*cmttypes.Validator]bool{}
	for _, t := range proof.Commit.Tickets {
		signed[validators[t.Sender]] = true
	}
	slices.SortFunc(validators, byPower)
	info.Round = roundOf(proof.Commit.Claim.Iteration)
	for _, v := range validators {
		vote := abcitypes.VoteInfo{Validator: abcitypes.Validator{Address: v.Address}, BlockIdFlag: cmtproto.BlockIDFlagAbsent}
		if signed[v] {
			vote.BlockIdFlag = cmtproto.BlockIDFlagCommit
		}
		info.Votes = append(info.Votes, vote)
	}
	return info, nil
}

func (c *client) Validators(_ context.Context, asked *int64, page, perPage *int) (*ctypes.ResultValidators, error) {
	height, err := c.history.heightOf(asked, c.node.Height()+1)
	if err != nil {
		return nil, err
	}
	all, err := c.history.validators(height)
	if err != nil {
		return nil, err
	}
	some, err := pageOf(all, page, perPage)
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultValidators{BlockHeight: int64(height), Validators: slices.Clone(some), Count: len(some), Total: len(all)}, nil
}

func (c *client) ConsensusParams(ctx context.Context, asked *int64) (*ctypes.ResultConsensusParams, error) {
	height, err := c.history.heightOf(asked, c.node.Height()+1)
	if err != nil {
		return nil, err
	}
	params, err := c.paramsAt(ctx, height)
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultConsensusParams{BlockHeight: int64(height), ConsensusParams: params}, nil
}

func (c *client) paramsAt(ctx context.Context, height consensus.Instance) (none cmttypes.ConsensusParams, err error) {
	g := c.node.Genesis()
	_, latest := c.history.span()
	if latest == 0 && height == g.FirstHeight() {
		return abci.Params(g, nil)
	} else if latest == 0 {
		return none, errNoBlock // it has just started from a snapshot
	}
	f, err := c.history.at(ctx, min(height, latest))
	if err != nil {
		return none, err
	} else if height <= latest {
		return abci.Params(g, f.source.Params)
	}
	return abci.Params(g, f.outcome.Params)
}
