package distance

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/node"
)

// gossipAndBlock is the delays in which a running chain makes a transaction final, if its
// proposer need not wait for the height before.
const gossipAndBlock = 4

// finality is the time in which a transaction is final at the node that took it.
func (n *network) finality(at int) time.Duration {
	n.t.Helper()
	ctx, cancel := context.WithTimeout(n.t.Context(), time.Minute)
	defer cancel()
	start := time.Now()
	if _, err := n.nodes[at].Submit(ctx, fmt.Append(nil, "at=", start.UnixNano())); err != nil {
		n.t.Fatalf("node %d: %v", at, err)
	}
	return time.Since(start)
}

// expectResting fails unless each node rests, is ready, and shows so many validators as absent.
func (n *network) expectResting(absent int, nodes ...int) {
	n.t.Helper()
	for _, i := range nodes {
		if s := n.nodes[i].Status(); !s.Resting || !s.Ready || s.AbsentCount != absent {
			n.t.Fatalf("node %d at height %d: resting %t, %d absent, and %q", i, s.Height, s.Resting, s.AbsentCount, s.Reason)
		}
	}
}

// Node 4 is an observer, and validator 3 dies during a rest.
func TestWakingCostsUnderTwoDelays(t *testing.T) {
	const delay, rounds = 50 * ms, 12
	measure := func(l layout, pause time.Duration) (alive, dead []time.Duration) {
		l.validators, l.sentries, l.delay = 4, 1, uniform(delay)
		run(t, l, func(n *network) {
			time.Sleep(10 * time.Second)
			for i := range settling {
				n.finality(i % 4)
			}
			sample := func(nodes ...int) (took []time.Duration) {
				for i := range rounds {
					// The steps spread the transactions over a running chain's three delays.
					if time.Sleep(pause + time.Duration(i)*3*delay/rounds); l.rest > 0 && (i > 2 || len(nodes) == 5) {
						n.expectResting(5-len(nodes), nodes...)
					}
					took = append(took, n.finality(nodes[i%len(nodes)]))
				}
				return took
			}
			alive = sample(0, 1, 2, 3, 4)
			time.Sleep(pause)
			n.machines[3].Crash(true)
			dead = sample(0, 1, 2, 4)
		})
		return alive, dead
	}
	delays := func(d time.Duration) float64 { return float64(d) / float64(delay) }
	usualAlive, usualDead := measure(layout{}, 0)
	for name, l := range map[string]layout{
		"no interval": {rest: time.Hour},
		"an interval, and peers that met through one": {rest: time.Hour, interval: time.Second, adjust: func(n *network, i int, cfg *node.Config) {
			if cfg.Network.Static = nil; i > 0 {
				cfg.Network.Bootstrap = []multiaddr.Multiaddr{n.addr(0)}
			}
		}},
	} {
		pause := 12 * time.Second
		if long() {
			pause = 20 * time.Minute
		}
		alive, dead := measure(l, pause)
		for i, c := range [][2][]time.Duration{{usualAlive, alive}, {usualDead, dead}} {
			usual, waking := c[0], c[1]
			t.Logf("%s, %d dead: waking takes %.2f delays and at most %.2f; a running chain %.2f and at least %.2f",
				name, i, delays(mean(waking)), delays(slices.Max(waking)), delays(mean(usual)), delays(slices.Min(usual)))
			if slices.Max(waking) > min(mean(usual), gossipAndBlock*delay)+2*delay {
				t.Errorf("that is over two delays more: %v", waking)
			}
		}
	}
}

// The short form makes a day's blocks with shorter rests between them.
func TestAnIdleChainGrowsByUnderAMegabyteADay(t *testing.T) {
	const blocks = 24
	rest := 30 * time.Second
	if long() {
		rest = time.Hour
	}
	var dirs []string
	run(t, layout{validators: 4, delay: uniform(50 * ms), interval: time.Second, rest: rest, adjust: func(n *network, _ int, cfg *node.Config) {
		dirs = append(dirs, cfg.DataDir)
		must.Do(os.MkdirAll(cfg.DataDir, 0o700))
		store := must.Get(kv.Open(filepath.Join(cfg.DataDir, "kv.db")))
		n.t.Cleanup(func() { must.Do(store.Close()) })
		cfg.App, cfg.UnsafeNoSync = store, false // unsynced, the block store would not grow in its usual steps
	}}, func(n *network) {
		n.finality(0)
		time.Sleep(rest / 2)
		sizes := func() (sizes []int64) {
			for _, dir := range dirs {
				sizes = append(sizes, folderSize(dir))
			}
			return sizes
		}
		before, height, sent := sizes(), n.nodes[0].Height(), n.machines[0].Sent()
		for range blocks {
			time.Sleep(rest)
			n.expectResting(0, 0, 1, 2, 3)
		}
		if made := n.nodes[0].Height() - height; made != blocks {
			t.Errorf("it made %d blocks", made)
		}
		t.Logf("a node sent %d bytes a second", (n.machines[0].Sent()-sent)/int64(blocks*rest/time.Second))
		for i, size := range sizes() {
			if t.Logf("node %d grew by %d bytes, to %d", i, size-before[i], size); size-before[i] >= 1e6 {
				t.Error("that is too much")
			}
		}
	})
}

func folderSize(dir string) (size int64) {
	must.Do(filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			size += must.Get(entry.Info()).Size()
		}
		return err
	}))
	return size
}

func TestARestingNodeIsReadyUntilItNeedsABlock(t *testing.T) {
	run(t, layout{validators: 4, delay: uniform(50 * ms), rest: time.Hour}, func(n *network) {
		time.Sleep(30 * time.Second)
		n.kill(2)
		n.expectResting(0, 0, 1)
		must.Do(n.nodes[0].Send(n.t.Context(), []byte("stuck")))
		if time.Sleep(time.Second); !n.nodes[0].Status().Ready {
			t.Error("the rest was counted as a stall")
		}
		time.Sleep(10 * time.Second)
		for _, running := range n.nodes[:2] {
			if s := running.Status(); s.Ready || s.Resting || s.AbsentCount != 2 {
				t.Errorf("with no quorum: ready %t, resting %t, %d absent", s.Ready, s.Resting, s.AbsentCount)
			}
		}
	})
}

func TestAnObserverThatWasCutOffStillWakesTheChain(t *testing.T) {
	const observer = 4
	run(t, layout{validators: 4, sentries: 1, delay: uniform(50 * ms), rest: time.Hour}, func(n *network) {
		link := func(l virtualnet.Link) {
			for _, m := range n.machines[:observer] {
				n.net.SetLink(m, n.machines[observer], l)
			}
		}
		time.Sleep(15 * time.Second)
		link(virtualnet.Link{State: virtualnet.Refusing})
		time.Sleep(time.Minute)
		if s := n.nodes[observer].Status(); s.Ready || !s.Resting {
			n.t.Fatalf("isolated, it is ready %t and resting %t", s.Ready, s.Resting)
		}
		must.Do(n.nodes[observer].Send(n.t.Context(), []byte("lost")))
		time.Sleep(time.Second)
		link(virtualnet.Link{Delay: 50 * ms})
		time.Sleep(time.Minute)
		if _, err := n.nodes[0].Receipt(chain.TxHash([]byte("lost"))); err != nil {
			n.t.Fatal(err)
		}
		n.expectResting(0, 0, 1, 2, 3, observer)
	})
}

func TestAChainThatHasOnlyEverRestedWakesAsFast(t *testing.T) {
	const delay, rest = 50 * ms, time.Minute
	for _, validators := range []int{4, 10} {
		run(t, layout{validators: validators, delay: uniform(delay), interval: time.Second, rest: rest}, func(n *network) {
			time.Sleep(7 * rest / 2)
			n.kill(1)
			took := n.finality(0)
			if t.Logf("%d validators: %s", validators, took); took > (gossipAndBlock+2)*delay {
				t.Error("that is over two delays more")
			}
		})
	}
}

func TestWakingLosesNoIterationOnUnevenLinks(t *testing.T) {
	reach := []time.Duration{2 * ms, 10 * ms, 45 * ms, 20 * ms, 30 * ms}
	delay := func(a, b int) time.Duration { return reach[a] + reach[b] }
	run(t, layout{validators: 4, sentries: 1, delay: delay, interval: time.Second, rest: time.Hour}, func(n *network) {
		var took []time.Duration
		for i := range 40 {
			if time.Sleep(12 * time.Second); i == 20 {
				n.machines[3].Crash(true)
			}
			took = append(took, n.finality([]int{0, 1, 2, 4}[i%4]))
		}
		// The longest link is the measure.
		if t.Logf("it took %s, and at most %s", mean(took), slices.Max(took)); slices.Max(took) > (gossipAndBlock+2)*delay(2, 4) {
			t.Errorf("that is over two delays more: %v", took)
		}
	})
}
