package p2p

import (
	"crypto/sha256"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/internal/must"
)

func standInOf(i int) peer.ID {
	sum := sha256.Sum256(must.Get(identityKey(secretOf("identity", i)).GetPublic().Raw()))
	return Fingerprint(sum[:]).StandIn()
}

func byFingerprint(addr multiaddr.Multiaddr, i int) []multiaddr.Multiaddr {
	return addrs(addr.String() + "/p2p/" + standInOf(i).String())
}

func (w *world) awaitFriend(n *Network, i int) {
	w.t.Helper()
	w.await(patient, "a friend", func() bool {
		return slices.ContainsFunc(n.Peers(), func(p Peer) bool { return p.ID == idOf(i) && p.Friend })
	})
}

func TestAStaticPeerByFingerprintOverTCP(t *testing.T) {
	w := newWorld(t, 2)
	called := w.join(0, Config{NoDiscovery: true, Private: []peer.ID{standInOf(1)}})
	caller := w.join(1, Config{NoDiscovery: true, Static: byFingerprint(called.Host().Addrs()[0], 0)})
	w.awaitFriend(caller, 0)
	w.awaitFriend(called, 1)
	if addr := called.Peers()[0].Addr; addr != nil {
		t.Errorf("the private peer is shown at %s", addr)
	}
	agree(w, 1, []*Network{called, caller})
}

func TestAStaticPeerByFingerprintMayComeLateAndIsRedialled(t *testing.T) {
	simulate(t, 2, func(w *world) {
		// Lists that are handed round name the node itself too.
		static := slices.Concat(byFingerprint(simulatedAddr(1), 0), byFingerprint(simulatedAddr(2), 1))
		early := w.join(0, Config{NoDiscovery: true, Static: static})
		time.Sleep(10 * time.Minute)
		late := w.join(1, Config{NoDiscovery: true, Allow: []peer.ID{standInOf(0)}})
		w.awaitFriend(early, 1)
		_ = late.Host().Network().ClosePeer(idOf(0))
		time.Sleep(soon)
		if !early.table.IsPinned(idOf(1)) || !slices.Equal(neighboursOf(early), []peer.ID{idOf(1)}) {
			w.t.Errorf("after a cut its peers are %v", early.Peers())
		}
	})
}

type lineCounter struct {
	text  string
	count atomic.Int32
}

func (c *lineCounter) Write(line []byte) (int, error) {
	if strings.Contains(string(line), c.text) {
		c.count.Add(1)
	}
	return len(line), nil
}

func TestAnotherKeyAtTheAddressIsNeverTrusted(t *testing.T) {
	simulate(t, 1, func(w *world) {
		warnings := &lineCounter{text: "another key answers"}
		impostor := w.join(2, Config{})
		node := w.join(0, Config{Static: byFingerprint(simulatedAddr(1), 1), Logger: slog.New(slog.NewTextHandler(warnings, nil))})
		time.Sleep(time.Minute)
		if len(node.Peers()) > 0 || warnings.count.Load() != 1 {
			w.t.Errorf("it has the peers %v, and warned %d times", node.Peers(), warnings.count.Load())
		}
		if err := impostor.Host().Connect(w.t.Context(), peer.AddrInfo{ID: idOf(0), Addrs: node.Host().Addrs()}); err != nil {
			w.t.Fatal(err)
		}
		w.awaitPeers(soon, 1, node)
		if node.Peers()[0].Friend || node.table.IsPinned(idOf(2)) {
			w.t.Error("the impostor is a friend once it calls")
		}
		// The true peer is known wherever it calls from.
		w.join(1, Config{Static: node.Addrs()})
		w.awaitFriend(node, 1)
	})
}

func TestABootstrapPeerByFingerprint(t *testing.T) {
	simulate(t, 1, func(w *world) {
		seed := w.join(0, Config{})
		w.join(1, Config{Static: seed.Addrs()})
		node := w.join(2, Config{Bootstrap: byFingerprint(simulatedAddr(1), 0)})
		w.awaitPeers(time.Minute, 2, node)
		if node.table.IsFriend(idOf(0)) {
			w.t.Error("a bootstrap peer is a friend")
		}
	})
}

func TestAStaticPeerWithNoAddressIsKeptOnceItCalls(t *testing.T) {
	simulate(t, 1, func(w *world) {
		failures := &lineCounter{text: "cannot reach"}
		node := w.join(0, Config{NoDiscovery: true, Static: addrs("/p2p/" + standInOf(1).String()), Logger: slog.New(slog.NewTextHandler(failures, nil))})
		time.Sleep(time.Minute)
		w.join(1, Config{Static: node.Addrs()})
		if w.awaitFriend(node, 1); failures.count.Load() > 0 {
			w.t.Error("it dialled a peer that has no address")
		}
	})
}

func TestARelayNeedsItsID(t *testing.T) {
	_, err := New(Config{Identity: secretOf("identity", 0), Relays: byFingerprint(addrs("/ip4/127.0.0.1/tcp/1")[0], 1)})
	if err == nil || !strings.Contains(err.Error(), "fingerprint") {
		t.Errorf("it gives %v", err)
	}
}
