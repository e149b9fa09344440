package p2p

import (
	"context"
	"crypto/sha256"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/x/simlibp2p"
	"github.com/marcopolo/simnet"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// patient bounds a wait on the wall clock. Only a failing test takes so long.
const patient = 2 * time.Minute

// A world is the validators of one network, on loopback or on a simulated network.
type world struct {
	t     testing.TB
	setup consensus.Setup
	sim   *simnet.Simnet
	hosts int // made so far on the simulated network
}

func secretOf(use string, i int) keys.Secret {
	return keys.FromSeed(sha256.Sum256(fmt.Append(nil, use, i)))
}

func newWorld(t testing.TB, validators int) *world {
	t.Helper()
	lottery := eligibility.ECVRF()
	members := make([]keys.Member, validators)
	for i := range members {
		members[i] = keys.Member{Key: lottery.PublicKey(secretOf("voter", i)), Stake: 1}
	}
	roster, err := keys.NewRoster(members)
	if err != nil {
		t.Fatal(err)
	}
	return &world{t: t, setup: consensus.Setup{
		Network: consensus.Hash{1}, Roster: roster, Lottery: lottery,
		Committee: eligibility.Everyone(eligibility.PartialSync, keys.Stake(validators), 0),
		Timing:    consensus.Timing{Step: 200 * time.Millisecond, Cap: 5 * time.Second},
	}}
}

// simulate runs the test in virtual time, over QUIC with round trips of 100 ms.
func simulate(t *testing.T, validators int, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, validators)
		w.setup.Timing.Step = time.Second
		w.sim = &simnet.Simnet{LatencyFunc: simnet.StaticLatency(50 * time.Millisecond), Logger: quietLog}
		w.sim.Start()
		t.Cleanup(func() {
			w.sim.Close()
			time.Sleep(time.Hour) // in virtual time, for libp2p's own timers to run out
		})
		test(w)
	})
}

// simulatedHost gives node i's identity the next free address.
func (w *world) simulatedHost(i int, options ...libp2p.Option) host.Host {
	w.t.Helper()
	link := simnet.LinkSettings{BitsPerSecond: 100 * simlibp2p.OneMbps}
	w.hosts++
	h, err := libp2p.New(append(options,
		libp2p.Identity(identityKey(secretOf("identity", i))), libp2p.ListenAddrs(simulatedAddr(w.hosts)),
		simlibp2p.QUICSimnet(w.sim, simnet.NodeBiDiLinkSettings{Uplink: link, Downlink: link}),
		libp2p.DisableIdentifyAddressDiscovery(), libp2p.DisableMetrics(), libp2p.DisableRelay(),
		libp2p.ResourceManager(&network.NullResourceManager{}))...)
	if err != nil {
		w.t.Fatal(err)
	}
	w.t.Cleanup(func() { _ = h.Close() })
	return h
}

// simulatedAddr is that of the nth simulated host. It exists only in memory.
func simulatedAddr(nth int) multiaddr.Multiaddr {
	return multiaddr.StringCast(fmt.Sprintf("/ip4/10.0.%d.%d/udp/8000/quic-v1", nth/250, nth%250+1))
}

func addrs(texts ...string) (list []multiaddr.Multiaddr) {
	for _, text := range texts {
		list = append(list, multiaddr.StringCast(text))
	}
	return list
}

// join starts node i.
func (w *world) join(i int, cfg Config) *Network {
	w.t.Helper()
	if cfg.NetworkID == (consensus.Hash{}) {
		cfg.NetworkID = w.setup.Network
	}
	cfg.Identity = secretOf("identity", i)
	if w.sim != nil && cfg.Host == nil {
		cfg.Host = w.simulatedHost(i)
	} else if cfg.Listen == nil {
		cfg.Listen = addrs("/ip4/127.0.0.1/tcp/0")
	}
	n, err := New(cfg)
	if err != nil {
		w.t.Fatal(err)
	}
	w.t.Cleanup(func() { w.leave(n) })
	return n
}

func (w *world) leave(n *Network) {
	if err := n.Close(); err != nil {
		w.t.Error(err)
	}
	_ = n.Host().Close()
}

// joinAll starts nodes 0 and on, which are told only of node 0.
func (w *world) joinAll(count int, cfg Config) []*Network {
	w.t.Helper()
	var nodes []*Network
	for i := range count {
		nodes = append(nodes, w.join(i, cfg))
		cfg.Bootstrap = nodes[0].Addrs()
	}
	w.awaitPeers(patient, min(count-1, peers.ThinMesh), nodes...)
	return nodes
}

// await fails the test unless the condition comes to hold within the limit.
func (w *world) await(limit time.Duration, what string, holds func() bool) {
	w.t.Helper()
	ticker := time.NewTicker(10 * time.Millisecond)
	defer ticker.Stop()
	for start := time.Now(); !holds(); <-ticker.C {
		if time.Since(start) > limit {
			w.t.Fatalf("waited %s for %s", limit, what)
		}
	}
}

func (w *world) awaitPeers(limit time.Duration, peers int, nodes ...*Network) {
	w.t.Helper()
	w.await(limit, fmt.Sprint(peers, " peers at each node"), func() bool {
		for _, n := range nodes {
			if len(n.Peers()) < peers {
				return false
			}
		}
		return true
	})
}

func (w *world) instance(k consensus.Instance) *consensus.Setup {
	setup := w.setup
	setup.Instance = k
	return &setup
}

// engine is validator i's, or an observer's if there is no such validator.
func (w *world) engine(k consensus.Instance, i int, net engine.Network, blocks engine.Blocks) *engine.Engine {
	w.t.Helper()
	e, err := engine.New(engine.Config{
		Setup: w.instance(k), Voter: engine.NewVoter(w.setup.Lottery, secretOf("voter", i)),
		Network: net, Journal: engine.NoJournal{}, Blocks: blocks,
	})
	if err != nil {
		w.t.Fatal(err)
	}
	return e
}

// watch attaches a pool that only listens.
func (w *world) watch(k consensus.Instance, n *Network) *engine.Pool {
	pool := w.engine(k, -1, n, nil).Pool()
	n.Attach(pool)
	return pool
}

func (w *world) draw(k consensus.Instance, i int, c consensus.Claim) (consensus.Verified, bool) {
	return consensus.Drawer{Setup: w.instance(k), Self: keys.Index(i), Prover: w.setup.Lottery.NewProver(secretOf("voter", i))}.Draw(c)
}

func (w *world) ticket(k consensus.Instance, i int, c consensus.Claim) consensus.Verified {
	w.t.Helper()
	v, won := w.draw(k, i, c)
	if !won {
		w.t.Fatalf("node %d lost the draw for %s", i, c)
	}
	return v
}

func holds(pool *engine.Pool, v consensus.Verified) (has bool) {
	pool.View(func(held *consensus.Tally, _ consensus.Iteration) { has = held.Has(v.Claim(), v.Sender()) })
	return has
}

// agree runs instance k on split inputs, with node i as validator i.
func agree[N engine.Network](w *world, k consensus.Instance, nodes []N) engine.Decision {
	w.t.Helper()
	engines := make([]*engine.Engine, len(nodes))
	for i, n := range nodes {
		engines[i] = w.engine(k, i, n, nil)
		engines[i].Begin(consensus.BitValue(consensus.Bit(i % 2)))
	}
	return w.decide(engines)
}

// decide fails the test unless all the engines decide on one value.
func (w *world) decide(engines []*engine.Engine) engine.Decision {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), patient)
	defer cancel()
	decisions, errs := make([]engine.Decision, len(engines)), make([]error, len(engines))
	var running sync.WaitGroup
	for i, e := range engines {
		running.Go(func() { decisions[i], errs[i] = e.Run(ctx) })
	}
	running.Wait()
	for i, d := range decisions {
		if errs[i] != nil || d.Value != decisions[0].Value {
			w.t.Fatalf("node %d decided %s, and node 0 %s: %v; %+v", i, d.Value, decisions[0].Value, errs[i], engines[i].Progress())
		}
	}
	return decisions[0]
}

var voteForOne = consensus.Claim{Kind: consensus.Vote, Iteration: 1, Value: consensus.BitValue(1)}

func voteIn(k consensus.Instance) message.GroupID {
	return message.GroupID{Instance: k, Claim: voteForOne}
}

var everyone = []keys.Index{0, 1, 2, 3}
