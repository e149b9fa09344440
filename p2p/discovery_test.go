package p2p

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/consensus"
)

// soon is the "within seconds" in which peers that can meet must meet, in virtual time.
const soon = 10 * time.Second

func withID(addr multiaddr.Multiaddr, i int) []multiaddr.Multiaddr {
	return addrs(fmt.Sprintf("%s/p2p/%s", addr, PeerID(secretOf("identity", i))))
}

func TestBootstrapPeerStartsLast(t *testing.T) {
	simulate(t, 5, func(w *world) {
		var nodes []*Network
		for i := range 4 {
			nodes = append(nodes, w.join(i, Config{Bootstrap: withID(simulatedAddr(5), 4)}))
			time.Sleep(15 * time.Second)
		}
		nodes = append(nodes, w.join(4, Config{}))
		w.awaitPeers(soon, 4, nodes...)
		agree(w, 1, nodes)
	})
}

// A nameServer resolves every name to one address.
type nameServer struct {
	addr atomic.Pointer[multiaddr.Multiaddr]
}

func (s *nameServer) point(addr multiaddr.Multiaddr) { s.addr.Store(&addr) }

func (*nameServer) ResolveDNSAddr(context.Context, peer.ID, multiaddr.Multiaddr, int, int) ([]multiaddr.Multiaddr, error) {
	return nil, nil
}

func (s *nameServer) ResolveDNSComponent(context.Context, multiaddr.Multiaddr, int) ([]multiaddr.Multiaddr, error) {
	return []multiaddr.Multiaddr{*s.addr.Load()}, nil
}

func TestBootstrapPeerMovesUnderItsName(t *testing.T) {
	simulate(t, 2, func(w *world) {
		var names nameServer
		seed := w.join(0, Config{})
		names.point(simulatedAddr(1))
		node := w.join(1, Config{
			Host:      w.simulatedHost(1, libp2p.MultiaddrResolver(&names)),
			Bootstrap: withID(multiaddr.StringCast("/dns4/seed.invalid/udp/8000/quic-v1"), 0),
		})
		w.awaitPeers(soon, 1, seed, node)
		w.leave(seed)
		time.Sleep(10 * time.Minute)
		seed = w.join(0, Config{})
		names.point(simulatedAddr(3))
		w.awaitPeers(soon, 1, seed, node)
		agree(w, 1, []*Network{seed, node})
	})
}

func TestPeersOutliveTheBootstrapPeer(t *testing.T) {
	simulate(t, 4, func(w *world) {
		seed := w.join(9, Config{})
		remembering := Config{Bootstrap: seed.Addrs(), PeerBook: filepath.Join(t.TempDir(), "peers.json")}
		nodes := []*Network{w.join(0, remembering)}
		for i := 1; i < 4; i++ {
			nodes = append(nodes, w.join(i, Config{Bootstrap: seed.Addrs()}))
		}
		w.awaitPeers(soon, 4, nodes...)
		w.leave(seed)
		agree(w, 1, nodes)

		// At a new address, so that only its own memory can bring it back.
		w.leave(nodes[0])
		nodes[0] = w.join(0, remembering)
		w.awaitPeers(soon, 3, nodes[0])
		agree(w, 2, nodes)
	})
}

func TestFortyJoinersOnABootstrapPeerCappedAtSixteen(t *testing.T) {
	w := newWorld(t, 4)
	seed := w.join(99, Config{MaxPeers: 16})
	var nodes []*Network
	for i := range 40 {
		nodes = append(nodes, w.join(i, Config{Bootstrap: seed.Addrs(), MinPeers: 4}))
	}
	w.awaitPeers(patient, 4, nodes...)
	w.await(patient, "the bootstrap peer to keep to its cap", func() bool { return len(seed.Peers()) <= 16 })
	agree(w, 1, nodes)
}

func TestPeersDialEachOtherAndTheLinkFlaps(t *testing.T) {
	simulate(t, 2, func(w *world) {
		nodes := []*Network{
			w.join(0, Config{Static: withID(simulatedAddr(2), 1)}),
			w.join(1, Config{Static: withID(simulatedAddr(1), 0)}),
		}
		// More than the four times that GossipSub will reopen a stream.
		for k := range consensus.Instance(8) {
			w.awaitPeers(soon, 1, nodes...)
			agree(w, k, nodes) // with a quorum of two, tickets must flow both ways
			if err := nodes[k%2].Host().Network().ClosePeer(nodes[1-k%2].Host().ID()); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func TestAnotherGenesisIsRefused(t *testing.T) {
	w := newWorld(t, 1)
	var log logBook
	ours := w.join(0, Config{Logger: log.logger()})
	other := consensus.Hash{2}
	theirs := w.join(1, Config{NetworkID: other, Static: ours.Addrs()})
	w.await(patient, "both to refuse", func() bool { return ours.Refusal() != "" && theirs.Refusal() != "" })
	if want := fmt.Sprintf("its network id is %s, and ours is %s", other, w.setup.Network); !strings.Contains(ours.Refusal(), want) {
		t.Errorf("the refusal is %q, and should say %q", ours.Refusal(), want)
	}
	w.await(patient, "the connection to close", func() bool { return len(ours.Host().Network().Peers()) == 0 })
	if len(ours.Peers())+len(theirs.Peers()) > 0 || !log.has("another genesis") {
		t.Errorf("peers %v and %v, or no warning", ours.Peers(), theirs.Peers())
	}
}

func TestTransports(t *testing.T) {
	for _, c := range []struct{ name, listen, dialAs string }{
		{"tcp", "/ip4/127.0.0.1/tcp/0", ""},
		{"quic", "/ip4/127.0.0.1/udp/0/quic-v1", ""},
		{"ipv6", "/ip6/::1/tcp/0", ""},
		{"dns", "/ip4/127.0.0.1/tcp/0", "/dns4/localhost"},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := newWorld(t, 2)
			first, err := New(Config{NetworkID: w.setup.Network, Identity: secretOf("identity", 0), Listen: addrs(c.listen)})
			if err != nil && c.name == "ipv6" {
				t.Skip("this machine has no IPv6 loopback: ", err)
			} else if err != nil {
				t.Fatal(err)
			}
			defer w.leave(first)
			target := first.Addrs()[0].String()
			if c.dialAs != "" {
				target = strings.Replace(target, "/ip4/127.0.0.1", c.dialAs, 1)
			}
			second := w.join(1, Config{Listen: []multiaddr.Multiaddr{}, Static: addrs(target)})
			agree(w, 1, []*Network{first, second})
		})
	}
}

func TestAnnouncedAddressReplacesTheListeningOne(t *testing.T) {
	w := newWorld(t, 1)
	seed := w.join(0, Config{})
	announce := addrs("/dns4/localhost/tcp/1")
	node := w.join(1, Config{Announce: announce, Static: seed.Addrs()})
	w.await(patient, "the peer to learn the address", func() bool {
		return slices.EqualFunc(seed.Host().Peerstore().Addrs(node.Host().ID()), announce, multiaddr.Multiaddr.Equal)
	})
}

func TestBadConfigurations(t *testing.T) {
	id := secretOf("identity", 0)
	taken := newWorld(t, 1).join(1, Config{}).Host().Addrs()
	for cause, cfg := range map[string]Config{
		"identity":       {},
		"keep 2":         {Identity: id, MinPeers: 3, MaxPeers: 2},
		"/p2p/":          {Identity: id, Bootstrap: addrs("/ip4/127.0.0.1/tcp/1")},
		"block limit":    {Identity: id, MaxBlockSize: consensus.MaxBlockSize + 1},
		"bootstrap":      {Identity: id, NoDiscovery: true, Bootstrap: withID(taken[0], 1)},
		"already in use": {Identity: id, Listen: taken},
	} {
		if n, err := New(cfg); err == nil {
			t.Errorf("no error about %q", cause)
			_ = n.Close()
		} else if !strings.Contains(err.Error(), cause) {
			t.Errorf("%q does not name %q", err, cause)
		}
	}
}

// Operators have written these ids into each other's configurations.
func TestAnIdentityKeepsItsPeerID(t *testing.T) {
	released, err := os.ReadFile("internal/message/testdata/wire-1.txt")
	if id := PeerID(secretOf("identity", 0)); err != nil || !strings.Contains(string(released), "\npeer "+id.String()+"\n") {
		t.Errorf("the id %s is not the released one: %v", id, err)
	}
}
