package cometbft

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtcrypto "github.com/cometbft/cometbft/proto/tendermint/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
)

// A bank makes the same blocks under both engines, since each rests until a transaction comes and
// until the hash stops changing. A transaction is a verb and its arguments:
//
//	pay FROM TO AMOUNT   moves nothing, but has events
//	many N               has the proposer add N payments to the block
//	bond NAME POWER      changes a validator
//	gas N                changes the consensus parameters
//	flaky                fails the first time
//	fail, refuse, wait   fail in a block; in CheckTx; never get into a block
type bank struct {
	types.BaseApplication

	mu     sync.Mutex
	height int64
	hash   []byte
	// unsettled is how many more blocks change the hash, so that both go on until new validators vote.
	unsettled int
	seen      map[string]bool
	told      map[int64]*types.RequestFinalizeBlock
}

func newBank() *bank {
	return &bank{hash: make([]byte, sha256.Size), seen: map[string]bool{}, told: map[int64]*types.RequestFinalizeBlock{}}
}

func event(kind string, pairs ...string) types.Event {
	e := types.Event{Type: kind}
	for pair := range slices.Chunk(pairs, 2) {
		e.Attributes = append(e.Attributes, types.EventAttribute{Key: pair[0], Value: pair[1], Index: pair[0] != "memo"})
	}
	return e
}

func (b *bank) Info(context.Context, *types.RequestInfo) (*types.ResponseInfo, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	info := &types.ResponseInfo{Data: "bank", Version: "1.2.3", AppVersion: 7, LastBlockHeight: b.height}
	if b.height > 0 {
		info.LastBlockAppHash = b.hash
	}
	return info, nil
}

func (b *bank) InitChain(context.Context, *types.RequestInitChain) (*types.ResponseInitChain, error) {
	return &types.ResponseInitChain{AppHash: b.hash}, nil
}

func (*bank) CheckTx(_ context.Context, r *types.RequestCheckTx) (*types.ResponseCheckTx, error) {
	reply := &types.ResponseCheckTx{Data: []byte("checked"), Log: "fine", Info: "info", GasWanted: 5, GasUsed: 1, Events: []types.Event{event("check", "size", strconv.Itoa(len(r.Tx)))}}
	if bytes.HasPrefix(r.Tx, []byte("refuse")) {
		reply.Code, reply.Codespace, reply.Log = 13, "bank", "not welcome"
	}
	return reply, nil
}

func (*bank) PrepareProposal(_ context.Context, r *types.RequestPrepareProposal) (*types.ResponsePrepareProposal, error) {
	reply := new(types.ResponsePrepareProposal)
	for _, tx := range r.Txs {
		words := strings.Fields(string(tx))
		if words[0] != "wait" {
			reply.Txs = append(reply.Txs, tx)
		}
		if words[0] == "many" {
			count, _ := strconv.Atoi(words[1])
			for i := range count {
				reply.Txs = append(reply.Txs, fmt.Appendf(nil, "pay %s %s %d %d", []string{"ann", "bob", "cy"}[i%3], []string{"dee", "eve/2"}[i%2], i, r.Height))
			}
		}
	}
	return reply, nil
}

func (b *bank) FinalizeBlock(_ context.Context, r *types.RequestFinalizeBlock) (*types.ResponseFinalizeBlock, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	reply := &types.ResponseFinalizeBlock{Events: []types.Event{
		event("mint", "amount", strconv.FormatInt(r.Height%10, 10), "parity", []string{"even", "odd"}[r.Height%2], "memo", "hidden"),
	}}
	changes := len(r.Txs) > 0 || b.unsettled > 0
	b.unsettled = max(b.unsettled-1, 0)
	for _, tx := range r.Txs {
		reply.TxResults = append(reply.TxResults, b.execute(string(tx), reply))
	}
	if changes {
		sum := sha256.Sum256(slices.Concat(b.hash, bytes.Join(r.Txs, nil)))
		b.hash = sum[:]
	}
	b.height, b.told[r.Height], reply.AppHash = r.Height, r, b.hash
	return reply, nil
}

func (b *bank) execute(tx string, block *types.ResponseFinalizeBlock) *types.ExecTxResult {
	words, again := strings.Fields(tx), b.seen[tx]
	b.seen[tx] = true
	result := &types.ExecTxResult{Data: []byte(words[0]), Log: "done", Info: "info", GasWanted: 10, GasUsed: int64(len(tx)), Events: []types.Event{event("message", "action", words[0])}}
	switch words[0] {
	case "pay":
		result.Events = append(result.Events,
			event("transfer", "sender", words[1], "recipient", words[2], "amount", words[3], "memo", "hidden"),
			event("transfer", "sender", words[2], "recipient", "tax", "amount", "0.5"))
	case "bond":
		power, _ := strconv.ParseInt(words[2], 10, 64)
		block.ValidatorUpdates = append(block.ValidatorUpdates, types.Ed25519ValidatorUpdate(ed25519.GenPrivKeyFromSecret([]byte(words[1])).PubKey().Bytes(), power))
		b.unsettled = 2
	case "gas":
		gas, _ := strconv.ParseInt(words[1], 10, 64)
		block.ConsensusParamUpdates = &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: maxBlockSize, MaxGas: gas}}
	}
	if words[0] == "fail" || words[0] == "flaky" && !again {
		result.Code, result.Codespace, result.Log = 5, "bank", "no funds"
	}
	return result
}

func (b *bank) Query(_ context.Context, r *types.RequestQuery) (*types.ResponseQuery, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if r.Path != "/seen" {
		return &types.ResponseQuery{Code: 6, Codespace: "bank", Log: "no such path", Height: b.height}, nil
	}
	reply := &types.ResponseQuery{Key: r.Data, Value: fmt.Append(nil, b.seen[string(r.Data)]), Info: "info", Log: "read", Index: 3, Height: b.height}
	if r.Height != 0 {
		reply.Height = r.Height
	}
	if r.Prove && len(r.Data) > 0 {
		reply.ProofOps = &cmtcrypto.ProofOps{Ops: []cmtcrypto.ProofOp{{Type: "bank", Key: r.Data, Data: b.hash}}}
	}
	return reply, nil
}

func (b *bank) toldAt(height int64) *types.RequestFinalizeBlock {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.told[height]
}
