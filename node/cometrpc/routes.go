package cometrpc

import (
	"context"
	"reflect"
	"slices"

	"github.com/cometbft/cometbft/libs/bytes"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	rpcclient "github.com/cometbft/cometbft/rpc/client"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmttypes "github.com/cometbft/cometbft/types"
)

// A load is what a call needs before it runs, beside its turn.
type load uint8

const (
	// light becomes large if its result has over maxLightReply bytes.
	light load = iota
	// large holds blocks or lists in memory until its reply is sent.
	large
	// searching is large, unless its query names a hash, with which clients poll.
	searching
	// broadcasting needs the right to send transactions.
	broadcasting
)

const maxLightReply = 64 << 10

type route struct {
	// method takes a context.Context and the parameters, and returns a result and an error.
	method     any
	parameters string
	load       load
}

func (c *client) routes() map[string]route {
	query := func(ctx context.Context, path string, data bytes.HexBytes, height int64, prove bool) (*ctypes.ResultABCIQuery, error) {
		return c.ABCIQueryWithOptions(ctx, path, data, rpcclient.ABCIQueryOptions{Height: height, Prove: prove})
	}
	return map[string]route{
		"health":              {c.Health, "", light},
		"status":              {c.Status, "", light},
		"net_info":            {c.NetInfo, "", light},
		"genesis":             {c.Genesis, "", large},
		"genesis_chunked":     {c.GenesisChunked, "chunk", large},
		"blockchain":          {c.BlockchainInfo, "minHeight,maxHeight", large},
		"block":               {c.Block, "height", large},
		"block_by_hash":       {c.BlockByHash, "hash", large},
		"block_results":       {c.BlockResults, "height", large},
		"header":              {c.Header, "height", light},
		"header_by_hash":      {c.HeaderByHash, "hash", light},
		"commit":              {c.Commit, "height", large},
		"validators":          {c.Validators, "height,page,per_page", large},
		"consensus_params":    {c.ConsensusParams, "height", light},
		"tx":                  {c.Tx, "hash,prove", light},
		"tx_search":           {c.TxSearch, "query,prove,page,per_page,order_by", searching},
		"block_search":        {c.BlockSearch, "query,page,per_page,order_by", large},
		"unconfirmed_txs":     {c.UnconfirmedTxs, "limit", large},
		"num_unconfirmed_txs": {c.NumUnconfirmedTxs, "", light},
		"broadcast_tx_async":  {c.BroadcastTxAsync, "tx", broadcasting},
		"broadcast_tx_sync":   {c.BroadcastTxSync, "tx", broadcasting},
		"broadcast_tx_commit": {c.BroadcastTxCommit, "tx", broadcasting},
		"abci_info":           {c.ABCIInfo, "", light},
		"abci_query":          {query, "path,data,height,prove", light},
	}
}

// An admitter lets a call in, and gives the context for it.
type admitter func(*rpctypes.Context, load) (context.Context, error)

// functions are the routes as CometBFT's server takes them, with a refusal for each of its others.
func (c *client) functions(admit admitter) map[string]*rpcserver.RPCFunc {
	functions := map[string]*rpcserver.RPCFunc{}
	for name, r := range c.routes() {
		functions[name] = rpcserver.NewRPCFunc(r.behind(admit), r.parameters)
	}
	for name := range unsupported {
		functions[name] = rpcserver.NewRPCFunc(func(*rpctypes.Context) (*ctypes.ResultHealth, error) { return nil, errUnsupported(name) }, "")
	}
	return functions
}

// behind returns a function that admits a call and then makes it. The server reads the types of
// the parameters from it by reflection, so it is made by reflection.
func (r route) behind(admit admitter) any {
	method := reflect.ValueOf(r.method)
	in, out := slices.Collect(method.Type().Ins()), slices.Collect(method.Type().Outs())
	in[0] = reflect.TypeFor[*rpctypes.Context]()
	return reflect.MakeFunc(reflect.FuncOf(in, out, false), func(args []reflect.Value) []reflect.Value {
		needs := r.load
		if needs == searching {
			needs = loadOfSearch(args[1].String())
		}
		call := args[0].Interface().(*rpctypes.Context)
		ctx, err := admit(call, needs)
		if err == nil {
			args[0] = reflect.ValueOf(ctx)
			returned := method.Call(args)
			if needs == light && returned[1].IsNil() && sizeOf(returned[0].Interface()) > maxLightReply {
				_, err = admit(call, large)
			}
			if err == nil {
				return returned
			}
		}
		return []reflect.Value{reflect.Zero(out[0]), reflect.ValueOf(&err).Elem()}
	}).Interface()
}

// sizeOf measures the results of light calls that a transaction or an application can make large.
func sizeOf(result any) (size int) {
	switch r := result.(type) {
	case *ctypes.ResultTx:
		size = sizeOfTx(r)
	case *ctypes.ResultTxSearch:
		for _, tx := range r.Txs {
			size += sizeOfTx(tx)
		}
	case *ctypes.ResultABCIQuery:
		size = r.Response.Size()
	}
	return size
}

func loadOfSearch(text string) load {
	q, err := parseQuery(text)
	if err != nil || slices.ContainsFunc(q.Syntax(), func(c syntax.Condition) bool { return c.Tag == cmttypes.TxHashKey }) {
		return light
	}
	return large
}
