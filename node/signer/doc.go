// Package signer keeps a validator's key on another machine. A [Server] holds the key and its
// own record of what the key has said. A [Client] is a node's link to it.
//
// The link is TLS 1.3, with each side pinned by its libp2p peer id. The server is told claims,
// never bytes to prove, and signs only a history that one honest node could have had. So
// several nodes may share it.
package signer
