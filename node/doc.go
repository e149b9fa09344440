// Package node runs one peer of a network: it puts a libp2p host, the protocol, a
// journal and a store together. It is what an application embeds.
//
// [Start] takes a genesis, a key and a data folder. What the node then offers depends
// on the protocol of the genesis.
//
// With chain it orders transactions into blocks for a [chain.Application]. Use
// [Node.Submit] and [Node.Query], read [Node.Block], and give [Node.Proof] to light
// clients.
//
// With psync, sync or phase-king it serves numbered agreements on one bit, many at
// once. [Node.Agree] gives an input and returns the decision with its proof. In psync
// and sync a node that has no input still relays an instance and learns its outcome.
//
// A node recovers from a crash by itself, and catches up from its peers. When in doubt
// it stops voting, and [Node.Status] says why. When its disk or its application fails
// it stops altogether, and [Node.Run] and [Node.Close] return the cause.
//
// Nodes share nothing, so a process can hold many. Each may be given the embedder's
// own libp2p host, logger and metrics registry. Package daemon adds the home folder
// and the HTTP API of the peer program.
package node
