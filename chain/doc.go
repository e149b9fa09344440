// Package chain makes an ordered, final, replicated log of blocks. It runs the psync
// machine of package consensus on block hashes, height after height. That goes beyond
// the paper, which agrees on one bit.
//
// To build on it, write an [Application]: embed [Base], execute blocks in Apply and
// answer in Query. Package kv is a complete one, and package abci makes one of any
// CometBFT application. Then give it to package node, which adds the network.
//
// A [Driver] is one node's chain. Each height goes one way through it:
//
//	mempool → Build → Check → votes → Apply → block store → Commit → receipts
//
// A block is final at once. It is stored before the application commits it, so after
// a crash [New] only has to apply again what the application lacks. Each [Header]
// holds the application's hash after the block before, so a node that computes
// anything else stops with a [DivergenceError]. Transactions are applied in the
// order in which a node took them, and each [Action] once: to repeat one, send it [Again].
//
// A [Proof] shows that a block is final to anyone who has the genesis, across
// changes of validators. A light client needs only package light to check one. A
// validator that votes for two blocks leaves [Evidence], which goes into a later
// block for the application to act on.
//
// This package only wires its parts together. docs/design/architecture.md lists them.
package chain
