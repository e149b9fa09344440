//go:build docker

package docker

import (
	"slices"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/node"
)

func TestPeersWithNoAddressMeetByMDNS(t *testing.T) {
	t.Parallel()
	network := newNetwork(t, "lan")
	peers, g := newPeers(t, 4, 0, "--p2p.mdns", "--p2p.listen", "/ip4/0.0.0.0/tcp/7600,/ip4/0.0.0.0/udp/7600/quic-v1")
	for _, p := range peers {
		p.create(t, network)
		p.start(t, network)
	}
	started := time.Now()
	for _, p := range peers {
		p.await(t, "meet the others", func(s node.Status) bool { return s.Peers == 3 })
	}
	t.Logf("all had met %s after the last one started", time.Since(started).Round(time.Millisecond))
	l := newLedger(g)
	l.open(t, 3, peers)
	l.settle(t, peers)
}

// Neither side is a quorum, and the bootstrap peer has no vote, so every
// certificate must cross it.
func TestTwoNetworksJoinedByOneBootstrapPeer(t *testing.T) {
	t.Parallel()
	networks := []string{newNetwork(t, "east"), newNetwork(t, "west")}
	peers, g := newPeers(t, 4, 1, "--p2p.listen", "/ip4/0.0.0.0/tcp/7600")
	voters, bootstrap := peers[:4], peers[4]
	bootstrap.create(t, networks[0])
	run(t, "docker", "network", "connect", networks[1], bootstrap.name)
	bootstrap.start(t, networks[0])
	for i, p := range voters {
		p.create(t, networks[i%2], "--p2p.bootstrap", "/ip4/"+bootstrap.ipOn(t, networks[i%2])+"/tcp/7600/p2p/"+bootstrap.id)
		p.start(t, networks[i%2])
	}
	l := newLedger(g)
	l.open(t, 3, voters)
	l.settle(t, peers)

	for i, p := range voters {
		isNeighbour := func(other node.Peer) bool { return other.ID.String() == voters[(i+2)%4].id }
		status := p.await(t, "find its neighbour through the DHT", func(s node.Status) bool { return slices.ContainsFunc(s.PeerList, isNeighbour) })
		if status.Peers != 2 {
			t.Errorf("the networks are not apart: %s has the peers %v", p.name, status.PeerList)
		}
	}
}
