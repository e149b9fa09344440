// Package cometbft runs one script of RPC calls against a CometBFT node and against a peer, and
// compares the answers. It has only tests.
package cometbft
