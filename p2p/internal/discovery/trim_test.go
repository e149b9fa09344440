package discovery

import (
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
)

func TestAFullNodeDropsTheLeastUsefulFirst(t *testing.T) {
	for maxPeers, want := range map[int][]peer.ID{5: nil, 4: {"silent caller"}, 2: {"silent caller", "silent", "spare"}, 1: {"silent caller", "silent", "spare", "meshed"}} {
		var dropped []peer.ID
		table := peerstest.NewTable(peers.Config{Disconnect: func(p peer.ID) { dropped = append(dropped, p) }})
		d := &Discovery{cfg: Config{Limits: Limits{Max: maxPeers}, Table: table}, book: newBook("", "self", nil, nil, table.IsFriend)}
		all := []candidate{{"friend", friendPeer}, {"spare", spare}, {"silent", silentOutbound}, {"meshed", meshed}, {"silent caller", silentInbound}}
		if d.disconnectExcess(all, len(all)-maxPeers, false); !slices.Equal(dropped, want) {
			t.Errorf("with room for %d it dropped %q", maxPeers, dropped)
		}
	}
}
