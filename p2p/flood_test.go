package p2p

import (
	"bytes"
	"context"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// A flood sends its nth message from a test peer to the target.
type flood func(ctx context.Context, from, target *Network, nth int)

func floods(w *world) map[string]flood {
	frames := func(build func(nth int) (groupID, *frame)) flood {
		return func(_ context.Context, from, _ *Network, nth int) {
			id, f := build(nth)
			from.gossip.sendAll(id, from.neighbours.all(), f)
		}
	}
	raw := func(id func(names) protocol.ID, data []byte) flood {
		return func(ctx context.Context, from, target *Network, _ int) {
			if s, err := from.Host().NewStream(ctx, target.Host().ID(), id(from.names)); err == nil {
				_ = s.SetDeadline(time.Now().Add(time.Second))
				_, _ = s.Write(data)
				_, _ = s.Read(make([]byte, 1))
				_ = s.Reset()
			}
		}
	}
	gossip, repair := func(n names) protocol.ID { return n.gossip }, func(n names) protocol.ID { return n.repair }
	garbage := wire.AppendBytes(nil, bytes.Repeat([]byte{0xff}, 1000))
	oversize := wire.AppendBytes(nil, make([]byte, maxRPC+1))
	tickets := slices.Repeat([]consensus.Ticket{w.ticket(0, 1, voteForOne).Ticket()}, maxFrameTickets)
	return map[string]flood{
		"garbage gossip":   raw(gossip, garbage),
		"oversize gossip":  raw(gossip, oversize),
		"garbage request":  raw(repair, garbage),
		"oversize request": raw(repair, oversize),
		"garbage tickets": frames(func(int) (groupID, *frame) {
			return groupID{0, voteForOne}, &frame{tickets: []consensus.Ticket{{Sender: 2, Proof: garbage[:80]}}}
		}),
		"replayed": frames(func(int) (groupID, *frame) { return groupID{0, voteForOne}, &frame{tickets: tickets} }),
		"far instances": frames(func(nth int) (groupID, *frame) {
			return groupID{consensus.Instance(1<<40 + nth), voteForOne}, &frame{tickets: tickets}
		}),
		"far iterations": frames(func(nth int) (groupID, *frame) {
			c := voteForOne
			c.Iteration = consensus.Iteration(100 + nth)
			return groupID{0, c}, &frame{tickets: tickets}
		}),
		"empty offers": frames(func(nth int) (groupID, *frame) {
			senders := make([]keys.Index, maxFrameTickets)
			for i := range senders {
				senders[i] = keys.Index(nth*maxFrameTickets + i)
			}
			return groupID{0, voteForOne}, &frame{have: senders, tickets: tickets}
		}),
	}
}

func heapInUse() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

// Each flood comes at full speed from a peer of its own. With TOMBOLA_LONG=1 they go on
// for a minute, and a peer that is cut off comes back under a new identity.
func TestFloodingPeerIsCutOff(t *testing.T) {
	w := newWorld(t, 4)
	nodes := w.joinAll(4, Config{})
	target := nodes[0]
	w.watch(0, target)
	var span time.Duration
	if os.Getenv("TOMBOLA_LONG") == "1" {
		span = time.Minute
	}
	before, start := heapInUse(), time.Now()
	ctx, cancel := context.WithTimeout(t.Context(), span+patient)
	defer cancel()
	var flooding sync.WaitGroup
	var identities, sent atomic.Int64
	for name, send := range floods(w) {
		flooding.Go(func() {
			for again := true; again; again = time.Since(start) < span {
				from, err := New(Config{
					NetworkID: w.setup.Network, Identity: secretOf("flooder", int(identities.Add(1))),
					Static: target.Addrs(), MinPeers: 1, MaxPeers: 1,
				})
				if err != nil {
					t.Error(err)
					return
				}
				for nth := 0; !target.guard.banned(from.Host().ID()) && ctx.Err() == nil; nth++ {
					if len(from.neighbours.all()) == 0 && nth == 0 {
						nth--
						time.Sleep(time.Millisecond)
						continue
					}
					send(ctx, from, target, nth)
					sent.Add(1)
				}
				if w.leave(from); ctx.Err() != nil {
					t.Errorf("%s: the peer was not cut off", name)
					return
				}
			}
		})
	}
	flooded := make(chan struct{})
	go func() { flooding.Wait(); close(flooded) }()
	defer func() { cancel(); <-flooded }()
	var decided consensus.Instance
	for over := false; !over; {
		decided++
		agree(w, decided, nodes)
		select {
		case <-flooded:
			over = true
		default:
		}
	}
	grown := (int64(heapInUse()) - int64(before)) >> 20
	t.Logf("%d messages from %d identities in %s; %d instances decided; the heap grew by %d MB; %+v",
		sent.Load(), identities.Load(), time.Since(start).Round(time.Second), decided, grown, target.Stats())
	if grown > 64 {
		t.Errorf("the heap grew by %d MB", grown)
	}
	for _, n := range nodes[1:] {
		if target.guard.banned(n.Host().ID()) || n.Stats().CutOff > 0 {
			t.Error("an honest peer was cut off")
		}
	}
}
