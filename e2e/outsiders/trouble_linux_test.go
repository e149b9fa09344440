package outsiders

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/outsider"
)

// These are more than the first release lets a peer have.
const (
	idleTCP  = 400
	idleHTTP = 4200
)

// trouble is what the outsiders do in one trial. Its zero value is a quiet period.
type trouble struct {
	name string
	// kinds has one for each outsider, and rate is that of each.
	kinds []outsider.Kind
	rate  outsider.Rate
	// idleTCP connections go to each exposed peer, and idleHTTP to the first.
	idleTCP, idleHTTP int
	// drop ends the honest peers' links once, when the outsiders are ready to take their places.
	drop bool
	// slow trouble needs three spans to take hold.
	slow bool
}

// alone is a few outsiders of one kind.
func alone(kind outsider.Kind) trouble {
	// Together they send 12,000 messages or 32 Mbit a second.
	count, tr := 4, trouble{name: string(kind), rate: outsider.Rate{Messages: 3000, Bytes: 1_000_000}}
	switch kind {
	case outsider.Silent, outsider.Deaf, outsider.SilentTurncoat, outsider.Stalling:
		count, tr.rate, tr.drop = 16, outsider.Rate{Messages: 200, Bytes: 250_000}, true // enough to fill a mesh
	case outsider.FalseFriend:
		count, tr.rate, tr.slow = 24, outsider.Rate{Messages: 200, Bytes: 150_000}, true
	case outsider.PaddedNotices: // which do harm when honest peers outside the mesh ask for them
		count, tr.rate.Bytes, tr.drop = 16, 250_000, true
	case outsider.PromisedBlocks, outsider.PromisedTickets, outsider.FalseHeight, outsider.Trickling:
		count, tr.rate = 8, outsider.Rate{Messages: 200, Bytes: 500_000}
	case outsider.RequestFlood, outsider.StreamFlood, outsider.UnknownRequests, outsider.Churn:
		tr.rate.Messages = 400 // a stream costs the outsider as much as the node, on the same cores
	}
	for range count {
		tr.kinds = append(tr.kinds, kind)
	}
	return tr
}

// crowd is so many outsiders, of all kinds in turn.
func crowd(count int, rate outsider.Rate) trouble {
	tr := trouble{name: fmt.Sprint("crowd-of-", count), rate: rate, drop: true, slow: true}
	for i := range count {
		tr.kinds = append(tr.kinds, outsider.Kinds[i%len(outsider.Kinds)])
	}
	return tr
}

// newHost listens, so that a node may choose to dial it.
func newHost() (host.Host, error) {
	return libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"),
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()), libp2p.Security(noise.ID, noise.New), libp2p.Muxer(yamux.ID, yamux.DefaultTransport),
		libp2p.ResourceManager(&network.NullResourceManager{}), libp2p.ConnectionManager(connmgr.NullConnMgr{}),
		libp2p.DisableRelay(), libp2p.DisableMetrics())
}

// deeds are what the outsiders of a trial did, in all.
type deeds struct {
	outsider.Stats
	idleOpened int
	took       time.Duration
}

// unleash starts the trouble, and returns what ends it.
func (c *cluster) unleash(t testing.TB, tr trouble, ramp time.Duration) (stop func() deeds) {
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	var mu sync.Mutex
	began, all := time.Now(), deeds{Stats: outsider.Stats{Learned: map[peer.ID]bool{}}}
	hold := func(idle outsider.Idle) {
		wg.Go(func() {
			opened, err := outsider.HoldIdle(ctx, idle)
			if err != nil {
				t.Error(err)
			}
			mu.Lock()
			defer mu.Unlock()
			all.idleOpened += opened
		})
	}
	var targets []peer.AddrInfo
	for _, m := range c.exposed() {
		targets = append(targets, m.target())
		hold(outsider.Idle{Addr: netip.MustParseAddrPort(must.Get(manet.ToNetAddr(m.target().Addrs[0])).String()), Count: tr.idleTCP, Ramp: ramp})
	}
	hold(outsider.Idle{Addr: netip.MustParseAddrPort(c.exposed()[0].home.Config.API.Listen), Count: tr.idleHTTP, HTTP: true, Ramp: ramp})
	c.seeds += uint64(len(tr.kinds))
	for i, kind := range tr.kinds {
		cfg := outsider.Config{
			Kind: kind, Seed: c.seeds - uint64(i), NetworkID: c.genesis.ID(), Targets: targets, NewHost: newHost, Rate: tr.rate,
			MaxBlockSize: c.genesis.Chain.MaxBlockSize, MaxTxSize: c.genesis.Chain.MaxTxSize,
		}
		wg.Go(func() {
			<-time.After(ramp * time.Duration(i) / time.Duration(len(tr.kinds)))
			stats, err := outsider.Run(ctx, cfg)
			if err != nil {
				t.Error(err)
			}
			mu.Lock()
			defer mu.Unlock()
			all.add(stats)
		})
	}
	return func() deeds {
		took := time.Since(began)
		cancel()
		wg.Wait()
		all.took = took
		return all
	}
}

func (d *deeds) add(s outsider.Stats) {
	d.Identities += s.Identities
	d.Links += s.Links
	d.Messages += s.Messages
	d.Bytes += s.Bytes
	d.Withheld += s.Withheld
	for id := range s.Learned {
		d.Learned[id] = true
	}
}
