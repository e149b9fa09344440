// Package connectedpeer fuzzes a real node from the place of a connected peer, in virtual time.
//
//	player ── subject ── behind
//	             └─ witness ─┘
//
// The fuzzer's bytes choose a network, and then the player's moves: well-formed messages
// on every stream and topic. The player holds one validator's key and overhears the
// others' tickets, so much of what it sends is valid. The subject must not panic or
// stop, must keep within a bound on memory, and must go on deciding. Behind it are a
// second real node and a witness that is as strict as the first release, and neither may
// find anything to punish.
//
//	go test ./e2e/connectedpeer -run '^$' -fuzz FuzzConnectedPeer
package connectedpeer
