package fetch

import (
	"bufio"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

const (
	testProtocol = "/test"
	answerSize   = 100 << 10
	roundTrip    = 20 * time.Millisecond
)

var quiet = slog.New(slog.DiscardHandler)

// A bench is a scheduler, and the sources that a test gives it.
type bench struct {
	t     *testing.T
	net   *virtualnet.Network
	table *peers.Table
	*Scheduler
}

func onBench(t *testing.T, test func(*bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{t: t, table: peerstest.NewTable(peers.Config{MeritFriends: 8}), net: virtualnet.New(virtualnet.Config{
			Link: func(_, _ virtualnet.MachineID) virtualnet.Link { return virtualnet.Link{Delay: roundTrip / 2} },
		})}
		t.Cleanup(func() { time.Sleep(time.Hour) }) // for the sources' own waits to run out
		b.Scheduler = NewScheduler(Config{Host: b.newHost(), Protocol: testProtocol, MaxAnswer: 16 << 20, Table: b.table, Tasks: tasks.New(), Logger: quiet})
		t.Cleanup(b.cfg.Tasks.Stop)
		test(b)
	})
}

func (b *bench) newHost() host.Host {
	h, err := b.net.NewMachine(0).NewHost(nil)
	if err != nil {
		b.t.Fatal(err)
	}
	b.t.Cleanup(func() { _ = h.Close() })
	return h
}

func (b *bench) source(friend bool, serve network.StreamHandler) peer.ID {
	h := b.newHost()
	h.SetStreamHandler(testProtocol, serve)
	if err := b.cfg.Host.Connect(b.t.Context(), *host.InfoFromHost(h)); err != nil {
		b.t.Fatal(err)
	}
	if peerstest.Join(b.table, h.ID()); friend {
		b.table.Credit(h.ID(), 1)
	}
	return h.ID()
}

func honest(s network.Stream) {
	answer := func(peer.ID, message.Request) ([]byte, error) { return make([]byte, answerSize), nil }
	NewServer(peerstest.NewTable(peers.Config{}), answer, 0, new(counters.Set), quiet).Serve(context.Background(), s)
}

// trickling promises the answer, and sends a byte of it after each pause.
func trickling(pause time.Duration) network.StreamHandler {
	return func(s network.Stream) {
		_, _ = message.Read(bufio.NewReader(s), message.MaxRequest)
		for _, err := s.Write(wire.AppendUint(nil, answerSize)); err == nil; _, err = s.Write([]byte{0}) {
			time.Sleep(pause)
		}
	}
}

// get starts a fetch. The channel gives who delivered, or "".
func (b *bench) get(class Class, sources ...peer.ID) (*Fetch, <-chan peer.ID) {
	ended, deliverer := make(chan peer.ID, 1), make(chan peer.ID, maxSources)
	return b.Start(Job{
		Request: message.Request{Kind: message.AskBlock}, Class: class, Limit: answerSize,
		Accept: func(_ context.Context, from peer.ID, _ []byte) (bool, error) {
			deliverer <- from
			return true, nil
		},
		Ended: func(accepted bool) {
			if accepted {
				ended <- <-deliverer
			}
			close(ended)
		},
	}, sources...), ended
}

func TestASourceThatLagsGetsARival(t *testing.T) {
	for name, pause := range map[string]time.Duration{"stalling": time.Minute, "trickling": 10 * time.Millisecond} {
		onBench(t, func(b *bench) {
			liar, good := b.source(true, trickling(pause)), b.source(true, honest)
			start := time.Now()
			f, ended := b.get(Consensus, liar)
			f.Offer(good)
			if from := <-ended; from != good || time.Since(start) > 4*minHedgeDelay {
				b.t.Errorf("past a %s source it took %s", name, time.Since(start))
			}
			start = time.Now()
			if _, ended = b.get(Consensus, good, liar); <-ended != good || time.Since(start) > 2*roundTrip {
				b.t.Errorf("the %s source was asked first again", name)
			}
		})
	}
}

func (m *memory) heldByStrangers() int {
	m.mu.Lock()
	group := m.groups[groupKey{}]
	m.mu.Unlock()
	group.mu.Lock()
	defer group.mu.Unlock()
	return group.total
}

func TestPromisesHoldNothingThatAFriendNeeds(t *testing.T) {
	onBench(t, func(b *bench) {
		var liars []peer.ID
		for range 10 {
			liars = append(liars, b.source(false, trickling(time.Second)))
		}
		friend := b.source(true, honest)
		for i := range 200 {
			b.get(Class(i%2), liars[i/2%len(liars)])
		}
		f, ended := b.get(Consensus, slices.Clone(liars)...)
		time.Sleep(2 * time.Second)
		if held := b.memory[Consensus].heldByStrangers() + b.memory[Transactions].heldByStrangers(); held == 0 || held > len(liars)*7*answerSize/4 {
			b.t.Errorf("%d bytes are set aside for promises", held)
		}
		start := time.Now()
		if f.Offer(friend); <-ended != friend || time.Since(start) > 2*roundTrip {
			b.t.Errorf("the friend's answer took %s", time.Since(start))
		}
	})
}

func TestFriendsWithLittleMeritHoldUpAProvenOneOnce(t *testing.T) {
	onBench(t, func(b *bench) {
		var liars []peer.ID
		for range 7 {
			liars = append(liars, b.source(true, func(s network.Stream) {
				time.Sleep(time.Second) // to stretch what the node takes for a round trip
				trickling(time.Second)(s)
			}))
			_, ended := b.get(Consensus, liars[len(liars)-1])
			<-ended
		}
		time.Sleep(penaltyFor)
		good := b.source(false, honest)
		b.table.Credit(good, 10)
		for range 2 {
			b.get(Consensus, good)
			time.Sleep(time.Second)
		}
		for _, allowed := range []time.Duration{minHedgeDelay + 2*roundTrip, 2 * roundTrip} {
			start := time.Now()
			f, ended := b.get(Consensus, liars[0])
			f.Offer(good)
			if f.Offer(liars[1:]...); <-ended != good || time.Since(start) > allowed {
				b.t.Errorf("it took %s, and may take %s", time.Since(start), allowed)
			}
		}
	})
}

func TestFriendsByMeritShareOneMemory(t *testing.T) {
	var m memory
	ended := 0
	for i := range 10 {
		m.reserve(peer.ID(fmt.Sprint("named", i)), peers.Named, func() { t.Error("a named friend gave way to another") }).resize(sharedMemory)
		m.reserve(peer.ID(fmt.Sprint(i)), peers.Earned+peers.Standing(i%2), func() { ended++ }).resize(sharedMemory / 2)
	}
	if ended != 8 {
		t.Errorf("%d transfers were ended", ended)
	}
}

func TestAFetchEndsWhenNoSourceIsLeft(t *testing.T) {
	onBench(t, func(b *bench) {
		start := time.Now()
		f, ended := b.get(Consensus, b.source(true, trickling(time.Minute)))
		if from := <-ended; from != "" || time.Since(start) > AnswerTimeout+time.Second || f.Offer("late") {
			b.t.Errorf("it ended after %s with %q", time.Since(start), from)
		}
	})
}

func TestStrangersOldestTransfersGiveWay(t *testing.T) {
	var h memoryPool
	var ended []int
	for i := range 4 {
		h.add(func() { ended = append(ended, i) }).resize(sharedMemory / 2)
	}
	if !slices.Equal(ended, []int{0, 1}) || h.total != sharedMemory {
		t.Errorf("%v were ended, and %d bytes are held", ended, h.total)
	}
}

func TestAStrangerPaysForOneAnswerBeforeTheNextIsMade(t *testing.T) {
	onBench(t, func(b *bench) {
		var made atomic.Int32
		server := NewServer(peerstest.NewTable(peers.Config{}), func(peer.ID, message.Request) ([]byte, error) {
			time.Sleep(time.Millisecond)
			made.Add(1)
			return make([]byte, 32<<20), nil
		}, 0, new(counters.Set), quiet)
		source := b.source(true, func(s network.Stream) { server.Serve(b.t.Context(), s) })
		for range strangerRequests {
			b.get(Consensus, source)
		}
		if time.Sleep(time.Second / 2); made.Load() != 1 {
			b.t.Errorf("%d answers were made at once", made.Load())
		}
	})
}
