// Package abci runs a CometBFT application on a Tombola chain, unchanged. It speaks
// ABCI 2.0 as CometBFT v0.40 does: [Local] and [Concurrent] to an application in the same
// process, and [Dial] over its socket. Each gives a chain.Application.
//
// The calls come in the order that the specification lays down: Info, InitChain at
// height 0, and then for each height any number of PrepareProposal and
// ProcessProposal, one FinalizeBlock and one Commit. Blocks that the application
// lacks are replayed with the last two. Waiting transactions are checked again after
// each Commit.
//
// A node that prunes keeps the blocks from Commit's RetainHeight on. One that makes
// snapshots copies the application's own, and a new node can start from them.
//
// A validator's lottery key is an Ed25519 public key, and the application knows it as
// one. [Votes] says what it is told of who signed the previous block.
//
// Vote extensions, other types of key, gRPC, and validators from InitChain that
// differ from those of the genesis are refused by name when the chain starts. What a
// block asks for later is logged, and stops nothing. An application's own
// mempool (InsertTx, ReapTxs) is never asked for.
package abci
