package discovery

import (
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

func TestAStrangersWordCannotMisleadAStandIn(t *testing.T) {
	id := must.Get(peer.Decode("12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"))
	configured, wrong := multiaddr.StringCast("/ip4/127.0.0.1/tcp/1"), []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/2")}
	static := []peer.AddrInfo{{ID: peers.StandInFor(id), Addrs: []multiaddr.Multiaddr{configured}}}
	b := newBook("", "self", nil, static, func(peer.ID) bool { return false })
	probes, _ := b.pick(time.Now(), 0, false, func(peer.ID) bool { return false })
	if len(probes) != 1 {
		t.Fatalf("it dials %v", probes)
	}

	// The true id comes with a false address, while the stand-in is being dialled.
	for _, reported := range []peer.ID{id, peers.StandInFor(id), peers.Fingerprint{1}.StandIn()} {
		b.addReported(peer.AddrInfo{ID: reported, Addrs: wrong}, false)
	}
	b.dialled(probes[0].ID, false)
	picked, _ := b.pick(time.Now(), 8, false, func(peer.ID) bool { return false })
	if e, _ := b.lookup(id); !e.static || len(picked) != 1 || picked[0].ID != id || !slices.ContainsFunc(picked[0].Addrs, configured.Equal) {
		t.Errorf("it dials %v, and has %+v", picked, e)
	}
}
