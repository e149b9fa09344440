// Package cometrpc offers a chain's node to CometBFT's clients: the Cosmos SDK's command line,
// CosmJS, explorers and scripts. It serves any [chain.Application], not only an ABCI one.
//
// [Open] starts the indexes, and returns a client in this process. [Service.Serve] answers
// JSON-RPC, GET and websockets:
//
//	rpc, err := cometrpc.Open(n, cometrpc.Config{IndexDir: dir, App: app})
//	...
//	defer rpc.Close()
//	err = rpc.Serve(ctx, listener, cometrpc.Access{})
//
// Package daemon does both for a home folder with rpc.listen. Package node does not link this one.
package cometrpc
