package node

import (
	"slices"

	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/tombola-bft/tombola/p2p"
)

const exposureWarning = "this peer listens beyond loopback, and anyone who reaches the network can change the validators, and so stop or take over the chain: " +
	"make a genesis with an administrator (peer genesis --admin), or set p2p.allow on every peer, which this warning cannot check"

// exposed reports whether other machines may be able to connect. An allow list does not
// count, since the peers on it may pass on any stranger's transactions.
func exposed(c p2p.Config) bool {
	addrs := slices.Concat(c.Listen, c.Announce, c.Relays)
	if c.Host != nil {
		addrs = append(addrs, c.Host.Addrs()...)
	}
	return slices.ContainsFunc(addrs, func(addr multiaddr.Multiaddr) bool { return !manet.IsIPLoopback(addr) })
}
