package outsider

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
)

const span = 10 * time.Second

var testRate = Rate{Messages: 40, Bytes: 64 << 10}

// play runs an outsider for the span against two hosts, which prepare makes into targets.
func play(t *testing.T, kind Kind, seed uint64, prepare func(context.Context, host.Host) (stop func())) (stats Stats, sent int64) {
	net := virtualnet.New(virtualnet.Config{Link: func(_, _ virtualnet.MachineID) virtualnet.Link { return virtualnet.Link{Delay: time.Millisecond} }})
	ctx, cancel := context.WithTimeout(t.Context(), span)
	defer cancel()
	machine := net.NewMachine(0)
	cfg := Config{Kind: kind, Seed: seed, Rate: testRate, NewHost: func() (host.Host, error) { return machine.NewHost(nil) }}
	for range 2 {
		h, err := net.NewMachine(0).NewHost(nil)
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = h.Close() }()
		defer prepare(ctx, h)()
		cfg.Targets = append(cfg.Targets, *host.InfoFromHost(h))
	}
	stats, err := Run(ctx, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return stats, machine.Sent()
}

// proposing makes a target that sends whoever connects a proposal and a transaction each second, and
// asks for its block.
func proposing(t *testing.T, kind Kind) func(context.Context, host.Host) func() {
	return func(ctx context.Context, h host.Host) func() {
		p := rawpeer.New(h, rawpeer.Config{Dialect: rawpeer.LaterRelease, OnMalformed: func(_ peer.ID, err error) {
			if kind != UnknownRequests {
				t.Errorf("it sent what any node would refuse at sight: %v", err)
			}
		}})
		var wg sync.WaitGroup
		wg.Go(func() {
			links := map[peer.ID]*rawpeer.Link{}
			for height := consensus.Instance(1); sleep(ctx, time.Second) == nil; height++ {
				for _, id := range h.Network().Peers() {
					if links[id] == nil {
						links[id], _ = p.Dial(ctx, peer.AddrInfo{ID: id}, rawpeer.Tickets)
					}
					if l := links[id]; l != nil {
						claim := consensus.Claim{Kind: consensus.Propose, Iteration: 1, Value: consensus.HashValue(consensus.Hash{1})}
						_ = l.SendFrame(rawpeer.Frame{Instance: height, Claim: claim, Tickets: []consensus.Ticket{{Proof: make([]byte, 80)}}})
						_ = l.SendNotice(rawpeer.NewBundle(uint64(height), fmt.Append(nil, "k=", height)).Notice(), rawpeer.Gossiped)
						wg.Go(func() { _, _ = l.Ask(ctx, rawpeer.Request{Kind: rawpeer.AskBlock, Instance: height}) })
					}
				}
			}
		})
		return func() {
			wg.Wait()
			p.Close()
		}
	}
}

func TestEachKindActsWithinItsRate(t *testing.T) {
	for i, kind := range Kinds {
		t.Run(string(kind), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				stats, sent := play(t, kind, uint64(i), proposing(t, kind))
				if stats.Links < 2 || (stats.Messages == 0) != (kind == Silent) {
					t.Errorf("it did this: %+v", stats)
				}
				if (kind == PromisedBlocks || kind == Stalling || kind == Trickling) && stats.Withheld == 0 {
					t.Error("it withheld no block")
				}
				// The last send is never paid for, and the rate leaves out libp2p's own bytes.
				seconds := int(span/time.Second) + 1
				if stats.Messages > seconds*testRate.Messages+64 || int(sent) > seconds*testRate.Bytes+rawpeer.MaxRPC {
					t.Errorf("it sent %d messages and %d bytes in %s at %+v", stats.Messages, sent, span, testRate)
				}
			})
		})
	}
}

func TestTheSeedAndTheTargetSettleTheDialect(t *testing.T) {
	protocols := rawpeer.ProtocolsOf(consensus.Hash{})
	for _, c := range []struct {
		seed   uint64
		target rawpeer.Dialect
		want   []protocol.ID
	}{
		{0, rawpeer.FirstRelease, []protocol.ID{protocols.Gossip}},
		{1, rawpeer.FirstRelease, []protocol.ID{protocols.Gossip}},
		{0, rawpeer.LaterRelease, []protocol.ID{protocols.Gossip}},
		{1, rawpeer.LaterRelease, []protocol.ID{protocols.LaterGossip, protocols.Direct}},
	} {
		synctest.Test(t, func(t *testing.T) {
			var checked atomic.Bool
			play(t, FreshBundles, c.seed, func(ctx context.Context, h host.Host) func() {
				return rawpeer.New(h, rawpeer.Config{Dialect: c.target, OnNotice: func(from peer.ID, _ rawpeer.Notice, _ rawpeer.Route) {
					if checked.Swap(true) {
						return
					}
					_ = sleep(ctx, time.Second) // for the other stream to be named
					var open []protocol.ID
					for _, s := range h.Network().ConnsToPeer(from)[0].GetStreams() {
						if strings.HasPrefix(string(s.Protocol()), "/tombola/") {
							open = append(open, s.Protocol())
						}
					}
					if slices.Sort(open); !slices.Equal(open, c.want) {
						t.Errorf("seed %d speaks %v to dialect %d, and should speak %v", c.seed, open, c.target, c.want)
					}
				}}).Close
			})
			if !checked.Load() {
				t.Errorf("no notice of seed %d reached dialect %d", c.seed, c.target)
			}
		})
	}
}

func TestItComesBackUnderAFreshID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ids sync.Map
		var distinct atomic.Int64
		play(t, Silent, 0, func(_ context.Context, h host.Host) func() {
			h.SetStreamHandler(rawpeer.ProtocolsOf(consensus.Hash{}).Gossip, func(s network.Stream) {
				if _, known := ids.LoadOrStore(s.Conn().RemotePeer(), true); !known {
					distinct.Add(1)
				}
				_ = s.Conn().Close()
			})
			return func() {}
		})
		if distinct.Load() < 3 {
			t.Errorf("targets that refuse everyone saw %d ids in %s", distinct.Load(), span)
		}
	})
}

func TestIdleConnectionsStayOnLoopback(t *testing.T) {
	if _, err := HoldIdle(t.Context(), Idle{Addr: netip.MustParseAddrPort("192.0.2.1:80")}); err == nil {
		t.Error("an address beyond loopback was accepted")
	}
}
