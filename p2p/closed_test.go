package p2p

import (
	"slices"
	"testing"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/peer"
)

func idOf(i int) peer.ID { return PeerID(secretOf("identity", i)) }

func neighboursOf(n *Network) (ids []peer.ID) {
	for _, p := range n.Peers() {
		ids = append(ids, p.ID)
	}
	return ids
}

// An embedder's host has no gate of ours, so this is the harder case.
func TestOnlyNamedPeersJoinAClosedNode(t *testing.T) {
	for name, closed := range map[string]Config{
		"allow list":   {Allow: []peer.ID{idOf(1)}},
		"no discovery": {NoDiscovery: true, Private: []peer.ID{idOf(1)}},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 2, func(w *world) {
				node := w.join(0, closed)
				named := w.join(1, Config{Static: node.Addrs()})
				w.join(2, Config{Static: slices.Concat(node.Addrs(), named.Addrs())})
				time.Sleep(time.Minute)
				agree(w, 1, []*Network{node, named})
				if got := neighboursOf(node); !slices.Equal(got, []peer.ID{idOf(1)}) {
					w.t.Errorf("its neighbours are %v", got)
				}
			})
		})
	}
}

func TestOwnHostRefusesAStrangersConnection(t *testing.T) {
	w := newWorld(t, 1)
	node, stranger := w.join(0, Config{Allow: []peer.ID{idOf(1)}}), w.join(2, Config{})
	// The caller's side of the handshake can end before the node's.
	_ = stranger.Host().Connect(w.t.Context(), peer.AddrInfo{ID: idOf(0), Addrs: node.Host().Addrs()})
	if conns := node.Host().Network().Conns(); len(conns) > 0 {
		w.t.Errorf("it has the connections %v", conns)
	}
	w.awaitPeers(patient, 1, w.join(1, Config{Static: node.Addrs()}))
}

func TestSentryKeepsAPrivatePeersAddress(t *testing.T) {
	simulate(t, 1, func(w *world) {
		sentry := w.join(0, Config{Private: []peer.ID{idOf(1)}})
		w.join(1, Config{Static: sentry.Addrs(), MinPeers: 1})
		w.join(2, Config{Static: sentry.Addrs(), MinPeers: 1})
		w.awaitPeers(soon, 2, sentry)
		time.Sleep(soon)

		h := w.simulatedHost(3)
		seeker, err := dht.New(h, dht.Mode(dht.ModeClient), dht.ProtocolPrefix(sentry.names.Prefix), dht.DisableAutoRefresh(), dht.DisableProviders(), dht.DisableValues())
		if err != nil {
			w.t.Fatal(err)
		}
		defer func() { _ = seeker.Close() }()
		messenger, err := dhtpb.NewProtocolMessenger(seeker.MessageSender())
		if err == nil {
			err = h.Connect(w.t.Context(), peer.AddrInfo{ID: idOf(0), Addrs: sentry.Host().Addrs()})
		}
		if err != nil {
			w.t.Fatal(err)
		}
		found, err := messenger.GetClosestPeers(w.t.Context(), idOf(0), idOf(1))
		if err != nil || len(found) != 1 || found[0].ID != idOf(2) {
			w.t.Errorf("asked for the private peer, the sentry gives %v, %v; only the public one should be there", found, err)
		}
		for _, p := range sentry.Peers() {
			if (p.Addr == nil) != (p.ID == idOf(1)) {
				w.t.Errorf("it lists %v", p)
			}
		}
	})
}
