package home

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

var hostSyntax = regexp.MustCompile(`^[\w.-]{0,253}$`)

// splitAddress reads HOST:PORT.
func splitAddress(text string) (host, port string, ok bool) {
	host, port, err := net.SplitHostPort(text)
	_, portErr := strconv.ParseUint(port, 10, 16)
	ip, _ := netip.ParseAddr(host)
	return host, port, err == nil && portErr == nil && (ip.IsValid() && hostSyntax.MatchString(ip.Zone()) || hostSyntax.MatchString(host))
}

func parseMultiaddr(text string) (multiaddr.Multiaddr, error) {
	if host, port, ok := splitAddress(strings.TrimPrefix(text, "tcp://")); ok {
		prefix := "/dns4/" + host
		if ip, _ := netip.ParseAddr(host); ip.Is6() {
			prefix = "/ip6/" + host
		} else if ip.Is4() {
			prefix = "/ip4/" + host
		} else if host == "" {
			prefix = "/ip4/0.0.0.0"
		}
		return nil, fmt.Errorf("write %.80q as a multiaddr: %s/tcp/%s", text, prefix, port)
	}
	if len(text) > 1024 || strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, fmt.Errorf("%+.80q is not a multiaddr, which is at most 1024 ASCII characters with no space", text)
	}
	addr, err := multiaddr.NewMultiaddr(text)
	if err != nil {
		return nil, fmt.Errorf("a multiaddr such as /ip4/192.0.2.1/tcp/7600 is expected: %w", err)
	}
	if !has(addr, multiaddr.P_TCP, multiaddr.P_QUIC_V1, multiaddr.P_DNSADDR) ||
		has(addr, multiaddr.P_WS, multiaddr.P_WSS, multiaddr.P_WEBTRANSPORT) {
		return nil, fmt.Errorf("%s names neither /tcp/PORT nor /udp/PORT/quic-v1 as its transport", addr)
	}
	return addr, nil
}

func has(addr multiaddr.Multiaddr, codes ...int) bool {
	return slices.ContainsFunc(addr, func(c multiaddr.Component) bool { return slices.Contains(codes, c.Code()) })
}

func parseOwnAddress(text string) (multiaddr.Multiaddr, error) {
	addr, err := parseMultiaddr(text)
	if err == nil && addr[len(addr)-1].Code() == multiaddr.P_P2P {
		return nil, fmt.Errorf("%s is this peer's own address, so leave out /p2p/ and the id", addr)
	}
	return addr, err
}

func parseListenAddress(text string) (multiaddr.Multiaddr, error) {
	addr, err := parseOwnAddress(text)
	if err == nil && !has(addr, multiaddr.P_IP4, multiaddr.P_IP6) {
		return nil, fmt.Errorf("a peer listens on /ip4/ or /ip6/, not on %s; a name belongs in p2p.announce", addr)
	}
	return addr, err
}

func parsePeerAddress(text string) (multiaddr.Multiaddr, error) {
	addr, err := parseMultiaddr(text)
	if err == nil && addr[len(addr)-1].Code() != multiaddr.P_P2P {
		return nil, fmt.Errorf("%s must end in /p2p/ and the peer's id, which is in its validator.json", addr)
	}
	return addr, err
}

// parsePeerID also takes an address that ends in the id, as copied from p2p.static.
func parsePeerID(text string) (peer.ID, error) {
	last := text
	if i := strings.LastIndex(text, "/p2p/"); i >= 0 {
		last = text[i+len("/p2p/"):]
	}
	// Base 58 takes quadratic time to decode.
	if len(last) <= 128 {
		if id, err := peer.Decode(last); err == nil {
			return id, nil
		}
	}
	return "", fmt.Errorf("a peer id such as 12D3KooW... is expected, not %+.80q; it is the peer_id in the peer's validator.json", text)
}

func parseAPIAddress(text string) (string, error) {
	address := strings.TrimSuffix(strings.TrimPrefix(text, "http://"), "/")
	if _, _, ok := splitAddress(address); !ok && text != "" {
		return "", fmt.Errorf("HOST:PORT is expected, as in 127.0.0.1:7601, not %.80q", text)
	}
	return address, nil
}

// parseRPCAddress also takes one as CometBFT's settings have it.
func parseRPCAddress(text string) (string, error) {
	address := strings.TrimSuffix(strings.TrimPrefix(strings.TrimPrefix(text, "tcp://"), "http://"), "/")
	if _, _, ok := splitAddress(address); !ok && text != "" {
		return "", fmt.Errorf("HOST:PORT is expected, as in 127.0.0.1:26657, not %.80q", text)
	}
	return address, nil
}

func parseABCIAddress(text string) (string, error) {
	if path, ok := strings.CutPrefix(text, "unix://"); text == "" || ok && path != "" && !strings.ContainsFunc(path, unicode.IsControl) {
		return text, nil
	}
	address := strings.TrimPrefix(text, "tcp://")
	if _, _, ok := splitAddress(address); !ok {
		return "", fmt.Errorf("tcp://HOST:PORT or unix://PATH is expected, not %.80q", text)
	}
	return "tcp://" + address, nil
}
