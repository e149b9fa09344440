// Package engine runs a consensus machine for a real node: it gives the machine a
// [Clock], a lottery, a [Journal] and a [Network].
//
// One [Engine] serves one instance. A ticket goes one way through it:
//
//	network → verify → tally → machine → attempt → journal → lottery → network
//
// The first three steps happen in the [Pool], on the network's goroutine. The rest
// happen in [Engine.Run]. If the journal cannot be written, nothing is sent and Run
// returns the error. After a crash, [New] reads the journal, and Run sends the same
// tickets again.
//
// Most programs want package node, which assembles engines, a libp2p network and
// storage into a peer.
package engine
