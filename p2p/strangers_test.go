package p2p

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

// joinStatic starts nodes that are each other's static peers. It must come first in its world.
func (w *world) joinStatic(count int, cfg Config, before func(*Network)) (nodes []*Network) {
	for i := range count {
		cfg.Static = append(cfg.Static, withID(simulatedAddr(i+1), i)...)
	}
	hosts := make([]Config, count)
	for i := range hosts {
		hosts[i], hosts[i].Host = cfg, w.simulatedHost(i)
	}
	for i := range count {
		nodes = append(nodes, w.join(i, hosts[i]))
		before(nodes[i])
	}
	w.awaitPeers(soon, count-1, nodes...)
	time.Sleep(3 * time.Second)
	return nodes
}

// timeHeights returns how long three take.
func (w *world) timeHeights(nodes []*Network, blockSize int) time.Duration {
	start := time.Now()
	for k := range consensus.Instance(3) {
		w.decide(w.proposers(k+1, nodes, blockSize))
	}
	return time.Since(start)
}

func TestStrangersWhoFillTheMeshCostNoTime(t *testing.T) {
	promise := func(_ peer.ID, _ rawpeer.Request, a rawpeer.Answer) {
		_ = a.Promise(200 << 10)
		a.Stall()
	}
	took := map[string]time.Duration{}
	for _, kind := range []string{"none", "silent", "promising"} {
		simulate(t, 4, func(w *world) {
			w.onBlocks(0)
			strangers := 10
			nodes := w.joinStatic(4, Config{MaxBlockSize: 1 << 20}, func(n *Network) {
				for range 12 {
					var link *rawpeer.Link
					var ready sync.WaitGroup
					cfg := rawpeer.Config{}
					if kind == "promising" {
						cfg.OnRequest, cfg.OnFrame = promise, func(_ peer.ID, f rawpeer.Frame) {
							ready.Wait()
							_ = link.SendFrame(rawpeer.Frame{Instance: f.Instance, Claim: f.Claim, HasBlock: true, Have: everyone})
						}
					}
					if strangers++; kind != "none" {
						ready.Add(1)
						link = w.intrude(strangers, cfg, n)[0]
						ready.Done()
					}
				}
			})
			took[kind] = w.timeHeights(nodes, 100<<10)
		})
		if t.Log(kind, took[kind]); took[kind] > took["none"]*11/10 {
			t.Errorf("with %s strangers the heights took %s, and with none %s", kind, took[kind], took["none"])
		}
	}
}

// A ledger is what the nodes of a test have been given. It finds each transaction new once.
type ledger struct {
	mu      sync.Mutex
	offered map[string]int
	trusted map[string]bool
	full    bool
}

func (l *ledger) receive(_ peer.ID, trusted bool, run engine.TxRun) (fresh engine.TxRun) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.offered == nil {
		l.offered, l.trusted = map[string]int{}, map[string]bool{}
	}
	fresh.After = run.After
	for _, tx := range run.Txs {
		if l.offered[string(tx)]++; l.offered[string(tx)] == 1 && !l.full {
			fresh.Txs, l.trusted[string(tx)] = append(fresh.Txs, tx), trusted
		}
	}
	return fresh
}

func (l *ledger) of(tx string) (offered int, trusted bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.offered[tx], l.trusted[tx]
}

// A stranger floods the first of three nodes in a line. The last one's mempool is full.
func TestRelayingTransactionsIsNeverPunished(t *testing.T) {
	for name, send := range map[string]func(l *rawpeer.Link, n int) error{
		"fresh": func(l *rawpeer.Link, n int) error {
			return l.SendRPC(rawpeer.NewBundle(uint64(n), fmt.Append(nil, "tx ", n)).Notice().RPC(0))
		},
		"repeated": func(l *rawpeer.Link, n int) error {
			return l.SendRPC(rawpeer.NewBundle(uint64(n), []byte("tx 0")).Notice().RPC(0))
		},
		"padded": func(l *rawpeer.Link, n int) error {
			return l.SendRPC(rawpeer.NewBundle(uint64(n), fmt.Append(nil, "tx ", n)).Notice().RPC(8 << 10))
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, func(w *world) {
				ledgers := []*ledger{{}, {}, {full: true}}
				cfg := Config{MaxBlockSize: 1 << 20, MinPeers: 1}
				var nodes []*Network
				for i, l := range ledgers {
					cfg.Receive, cfg.Private = l.receive, []peer.ID{idOf(i - 1), idOf(i + 1)}
					nodes = append(nodes, w.join(i, cfg))
					cfg.Static = nodes[i].Addrs()
				}
				w.awaitPeers(soon, 2, nodes[1])
				link := w.intrude(9, rawpeer.Config{}, nodes[0])[0]
				for n := range 1000 {
					if err := send(link, n); err != nil {
						w.t.Fatal(err)
					}
					time.Sleep(time.Millisecond)
				}
				nodes[0].SendTransactions([][]byte{[]byte("a client's")})
				time.Sleep(soon)
				for i, n := range nodes {
					if n.Stats().CutOff > 0 {
						w.t.Errorf("node %d cut off a peer", i)
					}
				}
				if offered, trusted := ledgers[1].of("tx 0"); offered != 1 || trusted {
					w.t.Errorf("the stranger's was relayed %d times, as trusted: %t", offered, trusted)
				}
				if _, trusted := ledgers[1].of("a client's"); !trusted {
					w.t.Error("the client's did not come as trusted")
				}
				if offered, _ := ledgers[2].of("a client's"); offered != 1 {
					w.t.Errorf("the client's reached the far end %d times", offered)
				}
			})
		})
	}
}

func TestUnknownRequestIsRefusedWithoutABan(t *testing.T) {
	simulate(t, 1, func(w *world) {
		node := w.join(0, Config{})
		link := w.intrude(1, rawpeer.Config{}, node)[0]
		if _, err := link.AskRaw(w.t.Context(), []byte{200, 1, 2, 3}); err == nil {
			w.t.Error("it was answered")
		}
		if _, err := link.AskRaw(w.t.Context(), append([]byte{5}, make([]byte, 32)...)); err != nil || node.Stats().CutOff > 0 {
			w.t.Errorf("a known request afterwards: %v; %+v", err, node.Stats())
		}
	})
}

func TestIdleSocketsDoNotKeepAFriendOut(t *testing.T) {
	w := newWorld(t, 2)
	node := w.join(0, Config{})
	addr, err := manet.ToNetAddr(node.Host().Addrs()[0])
	if err != nil {
		w.t.Fatal(err)
	}
	for range 1200 { // more than the host has room for
		c, err := new(net.Dialer).DialContext(w.t.Context(), addr.Network(), addr.String())
		if err != nil {
			w.t.Fatal(err)
		}
		defer func() { _ = c.Close() }()
	}
	friend := w.join(1, Config{})
	ctx, cancel := context.WithTimeout(w.t.Context(), patient)
	defer cancel()
	// One dial, since a later one would find the sockets timed out.
	if err := friend.Host().Connect(ctx, peer.AddrInfo{ID: node.Host().ID(), Addrs: node.Host().Addrs()}); err != nil {
		w.t.Fatal(err)
	}
	agree(w, 1, []*Network{node, friend})
}

// The validators know only the bootstrap peer, and strangers get to each of them first.
func TestValidatorsFindEachOtherPastSilentPeers(t *testing.T) {
	simulate(t, 4, func(w *world) {
		seed := w.join(9, Config{})
		var nodes []*Network
		for i := range 4 {
			nodes = append(nodes, w.join(i, Config{Bootstrap: withID(simulatedAddr(1), 9), MinPeers: 3, MaxPeers: 8}))
			for j := range 8 {
				w.intrude(100+8*i+j, rawpeer.Config{}, nodes[i])
			}
		}
		for k := range consensus.Instance(10) {
			agree(w, k, nodes)
		}
		for i, n := range nodes {
			if !slices.ContainsFunc(n.Peers(), func(p Peer) bool { return p.Friend && p.ID != seed.Host().ID() }) {
				w.t.Errorf("node %d has no friend: %v", i, n.Peers())
			}
		}
	})
}
