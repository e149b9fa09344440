package cometrpc

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/bytes"
	cmtcrypto "github.com/cometbft/cometbft/proto/tendermint/crypto"
	rpcclient "github.com/cometbft/cometbft/rpc/client"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
)

const (
	// queryTime is how long a call waits for the application.
	queryTime = time.Minute
	// proofType marks a Go application's proof, which only it knows how to read.
	proofType = "tombola"
)

var errSlowApp = fmt.Errorf("the application did not answer within %s", queryTime)

func (c *client) ABCIInfo(ctx context.Context) (*ctypes.ResultABCIInfo, error) {
	app, ok := c.cfg.App.(informer)
	if !ok {
		s := c.node.Status()
		hash, err := hex.DecodeString(s.AppHash)
		info := abcitypes.ResponseInfo{Data: s.Name, LastBlockAppHash: hash}
		if s.Hash != "" {
			info.LastBlockHeight = int64(s.Height)
		}
		return &ctypes.ResultABCIInfo{Response: info}, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, queryTime, errSlowApp)
	defer cancel()
	info, err := app.Info(ctx)
	if err != nil {
		return nil, causeOf(ctx, err)
	}
	return &ctypes.ResultABCIInfo{Response: *info}, nil
}

func (c *client) ABCIQuery(ctx context.Context, path string, data bytes.HexBytes) (*ctypes.ResultABCIQuery, error) {
	return c.ABCIQueryWithOptions(ctx, path, data, rpcclient.DefaultABCIQueryOptions)
}

func (c *client) ABCIQueryWithOptions(ctx context.Context, path string, data bytes.HexBytes, o rpcclient.ABCIQueryOptions) (*ctypes.ResultABCIQuery, error) {
	if o.Height < 0 {
		return nil, fmt.Errorf("height must not be negative, but got %d", o.Height)
	}
	ctx, cancel := context.WithTimeoutCause(ctx, queryTime, errSlowApp)
	defer cancel()
	q := chain.Query{Path: path, Data: data, Height: consensus.Instance(o.Height), Prove: o.Prove}
	answer, err := c.node.Query(ctx, q)
	if errors.Is(err, chain.ErrNoProof) {
		q.Prove = false // CometBFT's clients expect the answer, and see for themselves that it has no proof
		answer, err = c.node.Query(ctx, q)
	}
	if err != nil {
		return nil, causeOf(ctx, err)
	}
	response := abci.QueryResponse(answer)
	if response.ProofOps == nil && len(answer.Proof) > 0 {
		response.ProofOps = &cmtcrypto.ProofOps{Ops: []cmtcrypto.ProofOp{{Type: proofType, Key: data, Data: answer.Proof}}}
	}
	return &ctypes.ResultABCIQuery{Response: response}, nil
}

// causeOf names the wait that ran out, if one did.
func causeOf(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}
