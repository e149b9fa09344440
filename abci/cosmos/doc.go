// Package cosmos holds one test: a Cosmos SDK application with the stock auth, bank and
// staking modules, on four Tombola nodes. It is a module of its own because the SDK
// takes minutes to compile. Run it with
//
//	go test -C abci/cosmos
package cosmos
