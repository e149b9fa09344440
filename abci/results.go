package abci

import (
	"strings"

	"github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/proto/tendermint/crypto"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
)

// A verdict is what the replies for a checked and an executed transaction have in common.
type verdict interface {
	GetCode() uint32
	GetData() []byte
	GetLog() string
	GetInfo() string
	GetGasWanted() int64
	GetGasUsed() int64
	GetEvents() []types.Event
	GetCodespace() string
}

func resultOf(v verdict) chain.Result {
	return chain.Result{
		Code: chain.Code(v.GetCode()), Data: v.GetData(), Log: logOf(v.GetCodespace(), v.GetLog()), Events: eventsOf(v.GetEvents()),
		Codespace: v.GetCodespace(), Info: v.GetInfo(), GasWanted: chain.Gas(v.GetGasWanted()), GasUsed: chain.Gas(v.GetGasUsed()),
	}
}

// TxResult is the result as the application gave it in FinalizeBlock.
func TxResult(r chain.Result) *types.ExecTxResult {
	return &types.ExecTxResult{
		Code: uint32(r.Code), Data: r.Data, Log: ownLog(r.Codespace, r.Log), Events: Events(r.Events),
		Codespace: r.Codespace, Info: r.Info, GasWanted: int64(r.GasWanted), GasUsed: int64(r.GasUsed),
	}
}

// CheckResult is the result as the application gave it in CheckTx.
func CheckResult(r chain.Result) *types.ResponseCheckTx {
	return (*types.ResponseCheckTx)(TxResult(r))
}

func answerOf(r *types.ResponseQuery) (answer chain.Answer, err error) {
	answer = chain.Answer{
		Code: chain.Code(r.Code), Log: logOf(r.Codespace, r.Log), Value: r.Value, Height: consensus.Instance(max(r.Height, 0)),
		Codespace: r.Codespace, Info: r.Info, Key: r.Key, Index: r.Index,
	}
	if r.ProofOps != nil {
		answer.Proof, err = r.ProofOps.Marshal()
	}
	return answer, err
}

// QueryResponse is the answer as the application gave it. A proof that is not ProofOps, in
// Protocol Buffers, is left out.
func QueryResponse(a chain.Answer) types.ResponseQuery {
	r := types.ResponseQuery{
		Code: uint32(a.Code), Log: ownLog(a.Codespace, a.Log), Value: a.Value, Height: int64(a.Height),
		Codespace: a.Codespace, Info: a.Info, Key: a.Key, Index: a.Index,
	}
	// Protocol Buffers pass over fields that they do not know, so other bytes can seem to decode.
	if ops := new(crypto.ProofOps); len(a.Proof) > 0 && ops.Unmarshal(a.Proof) == nil && ops.Size() == len(a.Proof) {
		r.ProofOps = ops
	}
	return r
}

func eventsOf(events []types.Event) (all []chain.Event) {
	for _, e := range events {
		event := chain.Event{Type: e.Type}
		for _, a := range e.Attributes {
			event.Attributes = append(event.Attributes, chain.Attribute{Key: a.Key, Value: a.Value, Unindexed: !a.Index})
		}
		all = append(all, event)
	}
	return all
}

// Events are the events as the application gave them.
func Events(events []chain.Event) (all []types.Event) {
	for _, e := range events {
		event := types.Event{Type: e.Type}
		for _, a := range e.Attributes {
			event.Attributes = append(event.Attributes, types.EventAttribute{Key: a.Key, Value: a.Value, Index: !a.Unindexed})
		}
		all = append(all, event)
	}
	return all
}

// logOf puts the codespace first, since a code means nothing without it to one who reads only the log.
func logOf(codespace, log string) string {
	if codespace == "" {
		return log
	}
	return codespace + ": " + log
}

func ownLog(codespace, log string) string { return strings.TrimPrefix(log, logOf(codespace, "")) }
