package p2p

import (
	"bytes"
	"context"
	"os"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/message"
)

// A flood sends its nth message from a test peer to the target.
type flood func(ctx context.Context, from, target *Network, nth int)

// Those that carry tickets repeat one that many times.
func floods(w *world, copies int) map[string]flood {
	frames := func(build func(nth int) (message.GroupID, *message.Frame)) flood {
		return func(_ context.Context, from, _ *Network, nth int) {
			id, f := build(nth)
			from.gossip.SendAll(id, from.table.View().Neighbours, f)
		}
	}
	raw := func(id func(message.Names) protocol.ID, data []byte) flood {
		return func(ctx context.Context, from, target *Network, _ int) {
			if s, err := from.Host().NewStream(ctx, target.Host().ID(), id(from.names)); err == nil {
				_ = s.SetDeadline(time.Now().Add(time.Second))
				_, _ = s.Write(data)
				_, _ = s.Read(make([]byte, 1))
				_ = s.Reset()
			}
		}
	}
	gossip, repair := func(n message.Names) protocol.ID { return n.Gossip }, func(n message.Names) protocol.ID { return n.Repair }
	garbage := wire.AppendBytes(nil, bytes.Repeat([]byte{0xff}, 1000))
	oversize := wire.AppendBytes(nil, make([]byte, message.MaxRPC+1))
	tickets := slices.Repeat([]consensus.Ticket{w.ticket(0, 1, voteForOne).Ticket()}, copies)
	return map[string]flood{
		"garbage gossip":   raw(gossip, garbage),
		"oversize gossip":  raw(gossip, oversize),
		"garbage request":  raw(repair, wire.AppendBytes(nil, append([]byte{byte(message.AskTickets)}, garbage...))),
		"oversize request": raw(repair, oversize),
		"garbage tickets": frames(func(int) (message.GroupID, *message.Frame) {
			return voteIn(0), &message.Frame{Tickets: []consensus.Ticket{{Sender: 2, Proof: garbage[:80]}}}
		}),
		"replayed": frames(func(int) (message.GroupID, *message.Frame) { return voteIn(0), &message.Frame{Tickets: tickets} }),
		"far instances": frames(func(nth int) (message.GroupID, *message.Frame) {
			return voteIn(consensus.Instance(1<<40 + nth)), &message.Frame{Tickets: tickets}
		}),
		"far iterations": frames(func(nth int) (message.GroupID, *message.Frame) {
			c := voteForOne
			c.Iteration = consensus.Iteration(100 + nth)
			return message.GroupID{Claim: c}, &message.Frame{Tickets: tickets}
		}),
		"offers from nobody": frames(func(nth int) (message.GroupID, *message.Frame) {
			senders := make([]keys.Index, message.MaxFrameTickets)
			for i := range senders {
				senders[i] = keys.Index(nth*message.MaxFrameTickets + i)
			}
			return voteIn(0), &message.Frame{Have: senders}
		}),
	}
}

var merelyUseless = map[string]bool{"replayed": true, "far instances": true, "far iterations": true}

func heapInUse() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

// Whether a flood is over the limit depends on its rate, so here time is virtual.
func TestFloodingPeerIsCutOffOrSlowed(t *testing.T) {
	simulate(t, 4, func(w *world) {
		nodes := w.joinAll(4, Config{})
		var flooders []func(context.Context)
		for name, send := range floods(w, 1) {
			from := w.join(10+len(flooders), Config{Static: nodes[0].Addrs(), MinPeers: 1, MaxPeers: 1})
			flooders = append(flooders, func(ctx context.Context) {
				floodUntilStopped(ctx, w, name, from, nodes[0], func(ctx context.Context, from, target *Network, nth int) {
					send(ctx, from, target, nth)
					time.Sleep(100 * time.Microsecond)
				})
			})
		}
		decideThrough(w, nodes, flooders)
	})
}

// A peer that is stopped comes straight back under a new identity.
func TestFloodsAtFullSpeedForAMinute(t *testing.T) {
	if os.Getenv("TOMBOLA_LONG") != "1" {
		t.Skip("it takes a minute; set TOMBOLA_LONG=1")
	}
	w := newWorld(t, 4)
	nodes := w.joinAll(4, Config{})
	var flooders []func(context.Context)
	for name, send := range floods(w, message.MaxFrameTickets) {
		flooders = append(flooders, func(ctx context.Context) {
			for start := time.Now(); time.Since(start) < time.Minute; {
				from, err := New(Config{NetworkID: w.setup.Network, Identity: keys.Generate(), Static: nodes[0].Addrs(), MinPeers: 1, MaxPeers: 1})
				if err != nil {
					t.Error(err)
					return
				}
				floodUntilStopped(ctx, w, name, from, nodes[0], send)
				w.leave(from)
			}
		})
	}
	decideThrough(w, nodes, flooders)
}

func floodUntilStopped(ctx context.Context, w *world, name string, from, target *Network, send flood) {
	for len(from.table.View().Neighbours) == 0 && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	p := from.Host().ID()
	for nth := 0; !target.table.Banned(p) && (!merelyUseless[name] || !target.table.Waste.Overdrawn(p)); nth++ {
		if send(ctx, from, target, nth); ctx.Err() != nil {
			w.t.Errorf("%s: the peer was not stopped", name)
			return
		}
	}
	if merelyUseless[name] && target.table.Banned(p) {
		w.t.Errorf("%s: the peer was cut off for what an honest one might send", name)
	}
}

// decideThrough has the nodes agree again and again until the flooders of node 0 are done.
func decideThrough(w *world, nodes []*Network, flooders []func(context.Context)) {
	target := nodes[0]
	w.watch(0, target)
	before := heapInUse()
	ctx, cancel := context.WithTimeout(w.t.Context(), 2*patient)
	var flooding sync.WaitGroup
	for _, run := range flooders {
		flooding.Go(func() { run(ctx) })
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
	grown, stats := (int64(heapInUse())-int64(before))>>20, target.Stats()
	w.t.Logf("%d MB received and %d peers cut off; %d instances decided; the heap grew by %d MB", stats.BytesReceived>>20, stats.CutOff, decided, grown)
	if grown > 64 {
		w.t.Errorf("the heap grew by %d MB", grown)
	}
	for _, n := range nodes[1:] {
		if target.table.Banned(n.Host().ID()) || n.Stats().CutOff > 0 {
			w.t.Error("an honest peer was cut off")
		}
	}
}
