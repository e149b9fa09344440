package testnet

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
)

func TestHostsShareTheWorkOfBootstrapping(t *testing.T) {
	n, err := Start(t.Context(), Config{Nodes: 60})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = n.Close() }()
	// A peerstore keeps the key of a peer that has been let go.
	met := map[peer.ID]int{}
	for _, h := range n.hosts {
		for _, p := range h.net.Host().Peerstore().PeersWithKeys() {
			met[p]++
		}
	}
	for _, h := range n.hosts {
		if count := met[h.net.Host().ID()]; count == len(n.hosts) {
			t.Errorf("every host has been to host %d", h.index)
		}
	}
}
