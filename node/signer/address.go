package signer

import (
	"fmt"
	"net"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

// An Address is a signer's TCP multiaddr, which ends in its peer id.
type Address string

// ParseAddress checks one.
func ParseAddress(text string) (Address, error) {
	_, _, err := Address(text).split()
	return Address(text), err
}

func (a Address) split() (hostPort string, id peer.ID, err error) {
	hosts := []int{multiaddr.P_IP4, multiaddr.P_IP6, multiaddr.P_DNS, multiaddr.P_DNS4, multiaddr.P_DNS6}
	addr, err := multiaddr.NewMultiaddr(string(a))
	if err != nil || len(a) > 1024 || len(addr) != 3 || !slices.Contains(hosts, addr[0].Code()) ||
		addr[1].Code() != multiaddr.P_TCP || addr[2].Code() != multiaddr.P_P2P {
		return "", "", fmt.Errorf("%+.120q is not a signer's address such as /ip4/192.0.2.1/tcp/7602/p2p/12D3KooW..., which `peer signer` prints", string(a))
	}
	return net.JoinHostPort(addr[0].Value(), addr[1].Value()), peer.ID(addr[2].RawValue()), nil
}
