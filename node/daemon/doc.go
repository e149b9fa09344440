// Package daemon runs a node as `peer start` does: from a home folder, with the HTTP
// API, the status page, metrics and CometBFT's RPC.
//
// It is the short way to a program that operators can run with your own application
// in it. They make its folders with `peer init` or `peer cluster`, and talk to it with
// `peer status`, `peer tx` and the rest:
//
//	h, err := home.Load(home.Dir(path))
//	...
//	err = daemon.Run(ctx, h, myApplication, logger)
//
// A program that assembles its own [node.Config] can still offer the API, with [Serve].
package daemon
