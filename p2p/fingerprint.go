package p2p

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// A Fingerprint is the first 20 bytes of the SHA-256 of a peer's bare public key. Other
// systems name their nodes so.
type Fingerprint [20]byte

// StandIn may take the place of the peer's id anywhere in a [Config] but Relays. The node learns
// the true id from a handshake, and takes it only if its key has this fingerprint.
func (f Fingerprint) StandIn() peer.ID { return peers.Fingerprint(f).StandIn() }
