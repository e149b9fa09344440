package p2p

import (
	"strings"

	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/tombola-bft/tombola/consensus"
)

// protocolRoot carries the version of every wire format in this package.
const protocolRoot = "/tombola/1/"

// names are a network's protocols and topics. The protocols hold the whole id, so
// two networks share no stream, even on one host. That lets the topics be short,
// and each batch of tickets repeats one.
type names struct {
	prefix, gossip, repair protocol.ID
	mdns                   string
}

const (
	ticketTopic      = "t"
	transactionTopic = "x"
)

func namesOf(id consensus.Hash) names {
	prefix := protocol.ID(protocolRoot + id.String())
	return names{
		prefix: prefix, gossip: prefix + "/meshsub/1.3.0", repair: prefix + "/repair",
		mdns: "_tombola" + id.String()[:7] + "._udp", // DNS-SD allows 15 characters
	}
}

// networkOf returns the network that a protocol belongs to, if it is Tombola's.
func networkOf(p protocol.ID) (id consensus.Hash, ok bool) {
	rest, ok := strings.CutPrefix(string(p), protocolRoot)
	text, _, _ := strings.Cut(rest, "/")
	return id, ok && id.UnmarshalText([]byte(text)) == nil
}
