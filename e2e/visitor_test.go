//go:build unix

package e2e

import (
	"bufio"
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/host"
	libp2ppeer "github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/encoding/protodelim"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

// A visitor has a network's genesis and a new id, and asks peers what they will tell it.
type visitor struct {
	t         *testing.T
	host      host.Host
	peer      *rawpeer.Peer
	protocols rawpeer.Protocols
}

func newVisitor(t *testing.T, g *genesis.Genesis) *visitor {
	h := must.Get(libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"), libp2p.DisableRelay()))
	v := &visitor{t, h, rawpeer.New(h, rawpeer.Config{NetworkID: g.ID()}), rawpeer.ProtocolsOf(g.ID())}
	t.Cleanup(func() {
		v.peer.Close()
		_ = h.Close()
	})
	return v
}

// ask joins a peer, and asks where it stands.
func (v *visitor) ask(to libp2ppeer.AddrInfo) error {
	link, err := v.peer.Dial(v.t.Context(), to, rawpeer.Tickets)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(link.Context(), patience)
	defer cancel()
	// A peer answers only once it has taken the newcomer in.
	for retry := time.Tick(25 * time.Millisecond); ; <-retry {
		answer, err := link.Ask(ctx, rawpeer.Request{Kind: rawpeer.AskSummary, Summary: rawpeer.Summary{Clock: time.Now()}})
		if err == nil {
			_, err = rawpeer.DecodeSummary(answer)
			return err
		} else if ctx.Err() != nil {
			return err
		}
	}
}

// wantRefusal checks that a peer neither answers nor identifies itself.
func (v *visitor) wantRefusal(to libp2ppeer.AddrInfo) {
	v.t.Helper()
	if v.ask(to) == nil {
		v.t.Errorf("%v answers a stranger", to)
	}
	if agent, err := v.host.Peerstore().Get(to.ID, "AgentVersion"); err == nil {
		v.t.Errorf("%v tells a stranger that it is %v", to, agent)
	}
}

// findNode returns the peers that one names as nearest to the target, with their addresses.
func (v *visitor) findNode(at, target libp2ppeer.ID) string {
	v.t.Helper()
	s, err := v.host.NewStream(v.t.Context(), at, v.protocols.DHT)
	if err != nil {
		v.t.Fatal(err)
	}
	defer func() { _ = s.Close() }()
	_ = s.SetDeadline(time.Now().Add(patience))
	var answer dhtpb.Message
	if _, err = protodelim.MarshalTo(s, dhtpb.NewMessage(dhtpb.Message_FIND_NODE, []byte(target), 0)); err == nil {
		err = protodelim.UnmarshalFrom(bufio.NewReader(s), &answer)
	}
	if err != nil {
		v.t.Fatal(err)
	}
	return fmt.Sprint(dhtpb.PBPeersToPeerInfos(answer.CloserPeers))
}

// known is every address that identify has brought, or that the visitor was given.
func (v *visitor) known() (addrs string) {
	for _, id := range v.host.Peerstore().PeersWithAddrs() {
		addrs += fmt.Sprint(v.host.Peerstore().Addrs(id))
	}
	return addrs
}
