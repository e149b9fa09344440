// Package message holds the names and the encodings of all that peers send each other.
// It has no state, and touches nothing else of the network.
package message

import (
	"errors"
	"strings"

	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/tombola-bft/tombola/consensus"
)

// ErrUnknown is wrapped by the error of a message that a later release might send.
// Unlike one that is malformed, it shows no fault in its sender.
var ErrUnknown = errors.New("this release does not know the message")

// protocolRoot carries the version of every wire format in this package.
const protocolRoot = "/tombola/1/"

// Names are a network's protocols. They hold the whole id, so two networks share no
// stream, even on one host. That lets the topics be short, and each batch of tickets
// repeats one.
type Names struct {
	Prefix protocol.ID
	// Gossip is GossipSub between peers that know every field of a Frame, and serve Sketches
	// and Transactions. FirstGossip is the first release's, which has transactions on TransactionTopic.
	Gossip, FirstGossip protocol.ID
	// Repair carries the first release's requests, and Sketches those for sketches and parts.
	Repair, Sketches, Transactions protocol.ID
	MDNS                           string
}

// The topics of GossipSub.
const (
	TicketTopic      = "t"
	TransactionTopic = "x"
)

// NamesOf returns those of the network with this id.
func NamesOf(id consensus.Hash) Names {
	prefix := protocol.ID(protocolRoot + id.String())
	return Names{
		Prefix: prefix, Gossip: prefix + "/meshsub/1.3.0+txs", FirstGossip: prefix + "/meshsub/1.3.0",
		Repair: prefix + "/repair", Sketches: prefix + "/sketches/1", Transactions: prefix + "/txs/1",
		MDNS: "_tombola" + id.String()[:7] + "._udp", // DNS-SD allows 15 characters
	}
}

// NetworkOf returns the network that a protocol belongs to, if it is Tombola's.
func NetworkOf(p protocol.ID) (id consensus.Hash, ok bool) {
	rest, ok := strings.CutPrefix(string(p), protocolRoot)
	text, _, _ := strings.Cut(rest, "/")
	return id, ok && id.UnmarshalText([]byte(text)) == nil
}
