package discovery

import (
	"log/slog"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/hosts"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// discover runs discovery on loopback with no GossipSub, so no peer ever becomes a neighbour.
func discover(t *testing.T, bootstrap ...peer.AddrInfo) *Discovery {
	t.Helper()
	key, _, err := crypto.GenerateEd25519Key(nil)
	must.Do(err)
	table := newTable()
	h := must.Get(hosts.New(hosts.Config{Key: key, MaxPeers: 8, Table: table, Bytes: new(counters.Set).Bytes()}))
	must.Do(h.Network().Listen(multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")))
	return discoverOn(t, h, table, bootstrap...)
}

var quiet = slog.New(slog.DiscardHandler)

func newTable() *peers.Table {
	return peers.NewTable(peers.Config{Disconnect: func(peer.ID) {}, Changed: func(_, _ *peers.View) {}, Counters: new(counters.Set), Logger: quiet})
}

func discoverOn(t *testing.T, h host.Host, table *peers.Table, bootstrap ...peer.AddrInfo) *Discovery {
	group := tasks.New()
	d := must.Get(New(Config{
		Host: h, Names: message.NamesOf(consensus.Hash{}), Bootstrap: bootstrap, Limits: Limits{Min: 1, Max: 8},
		Table: table, Tasks: group, Logger: quiet,
	}))
	t.Cleanup(func() {
		group.Stop()
		must.Do(d.Close())
		must.Do(h.Close())
	})
	group.Go(d.Run)
	return d
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatal("timed out waiting for", what)
		}
	}
}

func TestANewcomerAsksItsBootstrapPeerBeforeItIsANeighbour(t *testing.T) {
	seed := *host.InfoFromHost(discover(t).cfg.Host)
	first, second := discover(t, seed).cfg.Host, discover(t, seed).cfg.Host
	await(t, "the newcomers to meet", func() bool { return first.Network().Connectedness(second.ID()) == network.Connected })
}

func TestAPeerIsRoutedWithoutATrialQuery(t *testing.T) {
	asked, other := discover(t), discover(t).cfg.Host
	must.Do(other.Connect(t.Context(), *host.InfoFromHost(asked.cfg.Host)))
	await(t, "a place in the routing table", func() bool { return asked.walker.routes.table.Find(other.ID()) != "" })
	for _, s := range other.Network().ConnsToPeer(asked.cfg.Host.ID())[0].GetStreams() {
		if s.Protocol() == asked.walker.host.handlers[0] {
			t.Error("a stream of the DHT is open")
		}
	}
}

func TestANeighbourThatWasDroppedComesBackToTheTable(t *testing.T) {
	d, other := discover(t), discover(t).cfg.Host
	must.Do(other.Connect(t.Context(), *host.InfoFromHost(d.cfg.Host)))
	table := d.walker.routes.table
	await(t, "the caller to be in the table", func() bool { return table.Find(other.ID()) != "" })
	table.RemovePeer(other.ID())
	if d.walker.refill(&peers.View{Neighbours: []peer.ID{other.ID()}}); table.Find(other.ID()) == "" {
		t.Error("it is still out")
	}
}
