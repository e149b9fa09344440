package cosmos

import (
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"unicode"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/p2p"
)

const (
	maxListItems = 1000
	maxItemSize  = 1024
)

// parseList reads one of config.toml's lists, whose items are apart by commas.
func parseList[T any](text string, parse func(string) (T, error)) (list []T, err error) {
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		if len(item) > maxItemSize || len(list) == maxListItems {
			return nil, fmt.Errorf("the list is limited to %d items of %d bytes", maxListItems, maxItemSize)
		}
		parsed, err := parse(item)
		if err != nil {
			return nil, fmt.Errorf("%+.120q: %w", item, err)
		}
		list = append(list, parsed)
	}
	return list, nil
}

// parseID takes CometBFT's id of a node, which is its key's fingerprint, or libp2p's.
func parseID(text string) (peer.ID, error) {
	if raw, err := hex.DecodeString(text); err == nil && len(raw) == len(p2p.Fingerprint{}) {
		return p2p.Fingerprint(raw).StandIn(), nil
	}
	id, err := peer.Decode(text)
	if err != nil {
		return "", fmt.Errorf("an id is %d hexadecimal digits, as `comet show-node-id` prints, or a libp2p peer id", 2*len(p2p.Fingerprint{}))
	}
	return id, nil
}

// parsePeer takes ID@HOST:PORT, or a multiaddr that ends in /p2p/ID.
func parsePeer(text string) (multiaddr.Multiaddr, error) {
	if strings.HasPrefix(text, "/") {
		addr, err := multiaddr.NewMultiaddr(text)
		if err == nil {
			_, err = peer.AddrInfoFromP2pAddr(addr)
		}
		if err != nil {
			return nil, fmt.Errorf("a multiaddr that ends in /p2p/ and the peer's id is expected: %w", err)
		}
		return addr, nil
	}
	name, address, found := strings.Cut(strings.TrimPrefix(text, "tcp://"), "@")
	if !found {
		return nil, fmt.Errorf("ID@HOST:PORT is expected, or a multiaddr such as /ip4/192.0.2.1/tcp/%d/p2p/ID", cometPort)
	}
	id, err := parseID(name)
	if err != nil {
		return nil, err
	}
	addr, err := parseAddress(address)
	if err != nil {
		return nil, err
	}
	self, err := peerAlone(id)
	return addr.Encapsulate(self), err
}

func peerAlone(id peer.ID) (multiaddr.Multiaddr, error) {
	return multiaddr.NewMultiaddr("/p2p/" + id.String())
}

const cometPort = 26656

// parseAddress takes [tcp://]HOST:PORT, or a multiaddr.
func parseAddress(text string) (multiaddr.Multiaddr, error) {
	if strings.HasPrefix(text, "/") {
		return multiaddr.NewMultiaddr(text)
	}
	host, port, err := net.SplitHostPort(strings.TrimPrefix(text, "tcp://"))
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || strings.ContainsAny(host, "/@%") {
		return nil, fmt.Errorf("HOST:PORT is expected, as in 192.0.2.1:%d", cometPort)
	}
	kind := "dns"
	switch ip, _ := netip.ParseAddr(host); {
	case host == "":
		kind, host = "ip4", "0.0.0.0"
	case strings.EqualFold(host, "localhost"): // a node cannot listen on a name
		kind, host = "ip4", "127.0.0.1"
	case ip.Is4():
		kind = "ip4"
	case ip.Is6():
		kind = "ip6"
	}
	return multiaddr.NewMultiaddr("/" + kind + "/" + host + "/tcp/" + port)
}
