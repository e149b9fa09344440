package catchup

import (
	"bufio"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// A prefix is an archive of the instances from 1 to last.
type prefix struct {
	mu   sync.Mutex
	last consensus.Instance
}

func (a *prefix) Decided() []engine.Span {
	a.mu.Lock()
	defer a.mu.Unlock()
	return []engine.Span{{First: 1, Last: a.last}}
}

func (a *prefix) Export(k consensus.Instance) ([]byte, error) {
	if k > a.Decided()[0].Last {
		return nil, nil
	}
	return []byte("record"), nil
}

func (a *prefix) Import(first consensus.Instance, records [][]byte) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if first <= a.last+1 {
		a.last = max(a.last, first+consensus.Instance(len(records))-1)
	}
	return nil
}

type noPools struct{}

func (noPools) Pool(consensus.Instance) *engine.Pool { return nil }
func (noPools) Pools() []*engine.Pool                { return nil }

func TestFillsAGapAndStopsBelievingALiar(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, group, ours := virtualnet.New(virtualnet.Config{}), tasks.New(), &prefix{last: 1}
		newHost := func() host.Host {
			h := must.Get(net.NewMachine(0).NewHost(nil))
			t.Cleanup(func() { _ = h.Close() })
			return h
		}
		var c *CatchUp
		self, table := newHost(), peerstest.NewTable(peers.Config{Changed: func(before, after *peers.View) { c.Changed(before, after) }})
		c = New(Config{
			Archive: Archive{ours, new(counters.Set)}, Pools: noPools{}, Now: time.Now, MaxAnswer: 1 << 20, Table: table, Tasks: group,
			Fetch: fetch.NewScheduler(fetch.Config{
				Host: self, Protocol: "/test", MaxAnswer: 1 << 20, Table: table, Tasks: group, Logger: slog.New(slog.DiscardHandler),
			}),
		})
		neighbour := func(claims, holds consensus.Instance) (asked *atomic.Int32) {
			h, asked := newHost(), new(atomic.Int32)
			h.SetStreamHandler("/test", func(s network.Stream) {
				defer func() { _ = s.Close() }()
				data, _ := message.Read(bufio.NewReader(s), message.MaxRequest)
				answer := message.Summary{Clock: time.Now(), Decided: []engine.Span{{First: 1, Last: claims}}}.Encode()
				if q, _ := message.DecodeRequest(data); q.Kind == message.AskRecords {
					asked.Add(1)
					answer = must.Get(Archive{Store: &prefix{last: holds}}.Export(q.Instance, q.Count))
				}
				_ = message.Write(s, answer)
			})
			must.Do(self.Connect(t.Context(), *host.InfoFromHost(h)))
			peerstest.Join(table, h.ID())
			return asked
		}
		liar := neighbour(1e6, 0)
		neighbour(1200, 1200)
		group.Go(c.Run)
		defer group.Stop()

		time.Sleep(ignoreFor / 2)
		if got := ours.Decided()[0].Last; got != 1200 || c.Ahead() != 1200 || liar.Load() != 1 {
			t.Errorf("it holds %d, believes in %d, and asked the liar %d times", got, c.Ahead(), liar.Load())
		}
	})
}
