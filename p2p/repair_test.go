package p2p

import (
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/message"
)

// mute loses the first sending of each of its node's tickets.
type mute struct{ *Network }

func (mute) Multicast(*engine.Pool, consensus.Verified) {}

func TestFirstSendingOfEveryTicketIsLost(t *testing.T) {
	simulate(t, 7, func(w *world) {
		var nodes []mute
		for _, n := range w.joinAll(7, Config{}) {
			nodes = append(nodes, mute{n})
		}
		agree(w, 1, nodes)
		if stats := nodes[0].Stats(); stats.Repairs == 0 || stats.CutOff > 0 {
			t.Errorf("%+v", stats)
		}
	})
}

// A lossyHost loses half of its GossipSub messages, once their stream is under way.
type lossyHost struct{ host.Host }

type lossyStream struct {
	network.Stream
	opened time.Time
	coins  *rand.Rand
}

func (h lossyHost) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	s, err := h.Host.NewStream(ctx, p, ids...)
	if err != nil || !strings.Contains(string(ids[0]), "meshsub") {
		return s, err
	}
	return lossyStream{s, time.Now(), rand.New(rand.NewPCG(1, 2))}, nil
}

func (s lossyStream) Write(b []byte) (int, error) {
	if time.Since(s.opened) > time.Second && s.coins.IntN(2) == 0 {
		return len(b), nil
	}
	return s.Stream.Write(b)
}

func TestOnlyNeighbourIsLossy(t *testing.T) {
	simulate(t, 4, func(w *world) {
		hub := w.join(0, Config{Host: lossyHost{w.simulatedHost(0)}})
		nodes := []*Network{hub}
		for i := 1; i < 4; i++ {
			nodes = append(nodes, w.join(i, Config{Static: hub.Addrs(), MinPeers: 1, MaxPeers: 1}))
		}
		w.awaitPeers(soon, 3, hub)
		time.Sleep(2 * time.Second)
		for k := range consensus.Instance(5) {
			agree(w, k, nodes)
		}
		if peers := nodes[1].Peers(); len(peers) != 1 {
			t.Errorf("the test needs one neighbour, not %v", peers)
		}
	})
}

// line connects each node to the one before it, and to no other.
func (w *world) line(count int, cfg Config) (nodes []*Network) {
	cfg.MinPeers, cfg.MaxPeers = 1, 3
	for i := range count {
		cfg.Private = []peer.ID{idOf(i - 1), idOf(i + 1)}
		nodes = append(nodes, w.join(i, cfg))
		cfg.Static = nodes[i].Addrs()
	}
	w.awaitPeers(soon, 2, nodes[1:count-1]...)
	time.Sleep(time.Second)
	return nodes
}

func TestEarlyTicketIsCountedAndPassedOn(t *testing.T) {
	simulate(t, 4, func(w *world) {
		nodes := w.line(3, Config{})
		far := w.watch(2, nodes[2])
		v := w.ticket(2, 0, voteForOne)
		// The sender attaches no pool, so repair cannot bring the ticket again.
		nodes[0].Multicast(w.engine(2, 0, nodes[0], nil).Pool(), v)
		time.Sleep(3 * time.Second)
		if holds(far, v) {
			t.Fatal("a ticket was passed on before it could be verified")
		}
		near := w.watch(2, nodes[1])
		w.await(time.Second, "the ticket", func() bool { return holds(near, v) && holds(far, v) })
	})
}

func TestDamagedCopyDoesNotMaskTheGoodOne(t *testing.T) {
	simulate(t, 4, func(w *world) {
		nodes := w.line(3, Config{})
		near, far := w.watch(1, nodes[1]), w.watch(1, nodes[2])
		faulty := w.join(8, Config{Static: nodes[1].Addrs(), MinPeers: 1, MaxPeers: 1})
		w.awaitPeers(soon, 1, faulty)
		v := w.ticket(1, 0, voteForOne)
		damaged := consensus.Ticket{Sender: v.Sender(), Proof: slices.Clone(v.Ticket().Proof)}
		damaged.Proof[40] ^= 1
		faulty.gossip.SendAll(voteIn(1), faulty.table.View().Neighbours, &message.Frame{Tickets: []consensus.Ticket{damaged}})
		w.await(soon, "the sender of the damaged copy to be cut off", func() bool { return nodes[1].table.Banned(faulty.Host().ID()) })

		nodes[0].Multicast(w.engine(1, 0, nodes[0], nil).Pool(), v)
		w.await(time.Second, "the ticket", func() bool { return holds(near, v) && holds(far, v) })
	})
}

func TestUnansweredRequestGoesToAnotherPeer(t *testing.T) {
	simulate(t, 4, func(w *world) {
		nodes := w.line(3, Config{})
		asker := w.watch(1, nodes[1])
		v := w.ticket(1, 3, voteForOne)
		nodes[0].gossip.SendAll(voteIn(1), nodes[0].table.View().Neighbours, &message.Frame{Have: []keys.Index{3}})
		time.Sleep(100 * time.Millisecond)
		holder := w.engine(1, -1, nodes[2], nil).Pool()
		if _, err := holder.Deliver(voteForOne, []consensus.Ticket{v.Ticket()}); err != nil {
			t.Fatal(err)
		}
		nodes[2].Attach(holder)
		w.await(w.setup.Timing.Step/2, "the ticket", func() bool { return holds(asker, v) })
	})
}

func TestLateNodeLearnsTheDecision(t *testing.T) {
	simulate(t, 4, func(w *world) {
		nodes := w.joinAll(3, Config{})
		want := agree(w, 1, nodes)
		time.Sleep(time.Minute)
		late := w.join(3, Config{Bootstrap: nodes[0].Addrs()})
		if got := w.decide([]*engine.Engine{w.engine(1, 3, late, nil)}); got.Value != want.Value {
			t.Errorf("decided %s, not %s", got.Value, want.Value)
		}
	})
}

// A shelf is an Archive of instances from 1 up, whose record is the instance's low byte.
type shelf struct {
	mu   sync.Mutex
	last consensus.Instance
	// export replaces the record, if it is set.
	export func() []byte
}

func (s *shelf) height() consensus.Instance {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last
}

func (s *shelf) Decided() []engine.Span {
	if last := s.height(); last > 0 {
		return []engine.Span{{First: 1, Last: last}}
	}
	return nil
}

func (s *shelf) Export(k consensus.Instance) ([]byte, error) {
	if s.export != nil {
		return s.export(), nil
	} else if k > s.height() {
		return nil, nil
	}
	return []byte{byte(k)}, nil
}

func (s *shelf) Import(first consensus.Instance, records [][]byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, record := range records {
		if k := first + consensus.Instance(i); !slices.Equal(record, []byte{byte(k)}) {
			return consensus.ErrInvalid
		} else if k == s.last+1 {
			s.last++
		}
	}
	return nil
}

func TestCatchUpLeavesAPeerThatDoesNotDeliver(t *testing.T) {
	for name, export := range map[string]func() []byte{
		"silent": func() []byte { time.Sleep(time.Minute); return nil },
		"empty":  func() []byte { return nil },
		"forged": func() []byte { return []byte("forged") },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 4, func(w *world) {
				boaster := w.join(0, Config{Archive: &shelf{last: 1 << 40, export: export}})
				behind := new(shelf)
				node := w.join(1, Config{Archive: behind, Static: boaster.Addrs()})
				w.await(soon, "the boast", func() bool { return node.Ahead() == 1<<40 })
				w.join(2, Config{Archive: &shelf{last: 2000}, Static: node.Addrs()})
				w.await(2*soon, "the node to catch up", func() bool { return behind.height() == 2000 })
				if ahead := node.Ahead(); ahead != 2000 {
					t.Errorf("it believes that a peer is at %d", ahead)
				}
				if cut := node.table.Banned(boaster.Host().ID()); cut != (name == "forged") {
					t.Errorf("cut off: %t", cut)
				}
			})
		})
	}
}

func TestClockSkewIsTheMedian(t *testing.T) {
	simulate(t, 4, func(w *world) {
		nodes := w.joinAll(3, Config{Archive: new(shelf)})
		fast := w.join(3, Config{Archive: new(shelf), Bootstrap: nodes[0].Addrs(), Now: func() time.Time { return time.Now().Add(30 * time.Second) }})
		time.Sleep(soon)
		if skews := [2]time.Duration{fast.ClockSkew().Round(time.Second), nodes[0].ClockSkew().Round(time.Second)}; skews != [2]time.Duration{30 * time.Second, 0} {
			t.Errorf("the fast node and a true one report %v", skews)
		}
	})
}
