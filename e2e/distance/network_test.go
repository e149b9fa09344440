package distance

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/gologshim"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

const (
	ms = time.Millisecond
	// settling is how many blocks the waits have to fit a network.
	settling = 20
)

func TestMain(m *testing.M) {
	// A bubble runs one instant at a time, so further processors only hand its goroutines back and forth.
	runtime.GOMAXPROCS(1)
	// libp2p would report each kill as an error.
	gologshim.SetDefaultHandler(slog.DiscardHandler)
	m.Run()
}

func long() bool { return os.Getenv("TOMBOLA_LONG") == "1" }

// A layout describes a network. Only validators and delay are required.
type layout struct {
	validators, sentries int
	delay                func(a, b int) time.Duration
	uplink               virtualnet.Speed
	interval             time.Duration
	stakes               []keys.Stake
	version              genesis.Version
	maxBlock             int
	// corrupt and security size a sampled committee.
	corrupt  eligibility.Share
	security eligibility.Bits
	// joinPause passes between the starts of two nodes.
	joinPause time.Duration
	// rest is the genesis's EmptyBlockInterval.
	rest time.Duration
	// adjust changes a node's configuration, in which all other nodes are static peers.
	adjust func(n *network, i int, cfg *node.Config)
}

func uniform(delay time.Duration) func(_, _ int) time.Duration {
	return func(_, _ int) time.Duration { return delay }
}

type network struct {
	t        *testing.T
	net      *virtualnet.Network
	genesis  *genesis.Genesis
	machines []*virtualnet.Machine
	hosts    []host.Host
	nodes    []*node.Node

	mu sync.Mutex
	// applied is when node 0 had each block, from the first.
	applied []time.Time
}

// An app takes any transaction. Node 0's also times the blocks.
type app struct {
	chain.Base
	timed *network
}

func (a app) Apply(context.Context, *chain.Block) (chain.Outcome, error) {
	if n := a.timed; n != nil {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.applied = append(n.applied, time.Now())
	}
	return chain.Outcome{}, nil
}

func (app) Query(context.Context, chain.Query) (chain.Answer, error) { return chain.Answer{}, nil }

// run plays a test in a bubble. The chain starts once the peers have had time to connect.
func run(t *testing.T, l layout, test func(*network)) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		n := &network{t: t, net: virtualnet.New(virtualnet.Config{Link: func(a, b virtualnet.MachineID) virtualnet.Link {
			return virtualnet.Link{Delay: l.delay(int(a), int(b))}
		}})}
		secrets, lottery := make([]keys.Secret, l.validators+l.sentries), eligibility.Ideal(1)
		for i := range secrets {
			n.machines = append(n.machines, n.net.NewMachine(l.uplink))
			if n.hosts = append(n.hosts, must.Get(n.machines[i].NewHost(nil))); i < l.validators {
				secrets[i] = keys.FromSeed([32]byte{byte(i), 1, byte(i >> 8)})
			}
		}
		validators := genesis.ValidatorsOf(lottery, secrets[:l.validators]...)
		for i, stake := range l.stakes {
			validators[i].Stake = stake
		}
		options := genesis.Options{
			Start: time.Now().Add(10*time.Second + time.Duration(len(n.hosts))*l.joinPause), Lottery: lottery, Validators: validators,
			Version: cmp.Or(l.version, genesis.LatestVersion), Chain: genesis.Chain{BlockInterval: l.interval, EmptyBlockInterval: l.rest, MaxBlockSize: l.maxBlock},
		}
		if l.corrupt != (eligibility.Share{}) {
			options.Corrupt, options.Security, options.SizedFor = l.corrupt, l.security, keys.Stake(l.validators)
		}
		n.genesis = must.Get(genesis.New(options))
		defer n.stop()
		for i, h := range n.hosts {
			cfg := node.Config{Genesis: n.genesis, Key: secrets[i], DataDir: filepath.Join(dir, strconv.Itoa(i)), App: app{}, UnsafeNoSync: true}
			if cfg.Network.Host = h; i == 0 {
				cfg.App = app{timed: n}
			}
			if os.Getenv("TOMBOLA_LOG") != "" {
				cfg.Logger = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug})).With("node", i)
			}
			for j := range n.hosts {
				if j != i {
					cfg.Network.Static = append(cfg.Network.Static, n.addr(j))
				}
			}
			if l.adjust != nil {
				l.adjust(n, i, &cfg)
			}
			n.nodes = append(n.nodes, must.Get(node.Start(t.Context(), cfg)))
			time.Sleep(l.joinPause)
		}
		test(n)
	})
}

func (n *network) id(i int) peer.ID { return n.hosts[i].ID() }

func (n *network) addr(i int) multiaddr.Multiaddr {
	return multiaddr.StringCast(fmt.Sprintf("%s/p2p/%s", n.machines[i].Addr(), n.id(i)))
}

func (n *network) stop() {
	for _, m := range n.machines {
		m.Crash(false)
	}
	for _, running := range n.nodes {
		if err := running.Close(); err != nil {
			n.t.Error(err)
		}
	}
	for _, h := range n.hosts {
		_ = h.Close()
	}
	time.Sleep(time.Hour) // for libp2p's own timers
}

// kill cuts the power of the last nodes.
func (n *network) kill(count int) {
	for i := len(n.nodes) - count; i < len(n.nodes); i++ {
		n.machines[i].Crash(true)
		must.Do(n.nodes[i].Close())
	}
}

func (n *network) setDelay(delay time.Duration) {
	for i, a := range n.machines {
		for _, b := range n.machines[:i] {
			n.net.SetLink(a, b, virtualnet.Link{Delay: delay})
		}
	}
}

// intervals lets the waits settle, and returns the times between the next blocks.
func (n *network) intervals(blocks int) (intervals []time.Duration) {
	n.t.Helper()
	from := int(n.nodes[0].Status().Height) + settling
	ctx, cancel := context.WithTimeout(n.t.Context(), 10*time.Minute)
	defer cancel()
	if err := n.nodes[0].WaitFor(ctx, consensus.Instance(from+blocks)); err != nil {
		n.t.Fatalf("at height %d: %v", n.nodes[0].Status().Height, err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for i := from; i < from+blocks; i++ {
		intervals = append(intervals, n.applied[i].Sub(n.applied[i-1]))
	}
	return intervals
}

// authors counts the blocks of each validator since the waits settled.
func (n *network) authors() map[keys.Index]int {
	counts := map[keys.Index]int{}
	for h := n.nodes[0].Status().Height; h > settling; h-- {
		counts[must.Get(n.nodes[0].Block(h)).Author]++
	}
	return counts
}

func mean(intervals []time.Duration) (sum time.Duration) {
	for _, d := range intervals {
		sum += d
	}
	return sum / time.Duration(len(intervals))
}

// expect fails unless a block takes at most so many delays on average.
func (n *network) expect(what string, blocks int, delay time.Duration, most float64) {
	n.t.Helper()
	intervals := n.intervals(blocks)
	got := float64(mean(intervals)) / float64(delay)
	if n.t.Logf("%s, %s: %.2f delays a block", what, delay, got); got > most {
		n.t.Errorf("that is over %.2f: %v", most, intervals)
	}
}
