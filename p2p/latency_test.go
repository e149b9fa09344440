package p2p

import (
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
)

// This times one committee's votes to a certificate at each host, and counts no time for
// computing. How many win the draw matters much, so the figures are means of several draws.
func TestLatencyOfSpreading(t *testing.T) {
	if os.Getenv("TOMBOLA_LONG") != "1" {
		t.Skip("a measurement of some minutes; set TOMBOLA_LONG=1")
	}
	const hosts, draws, delay = 500, 8, 50 * time.Millisecond
	tenth, _ := eligibility.ParseShare("0.1")
	committee, err := eligibility.Size(eligibility.Request{Protocol: eligibility.PartialSync, Nodes: hosts, Corrupt: tenth})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		name  string
		push  int
		time  time.Duration
		bytes float64
	}{{"default", 0, 7 * delay, 220}, {"thrifty", 1, 15 * delay, 130}, {"flood", 64, 6 * delay, 600}} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, hosts, func(w *world) {
				w.setup.Committee, w.setup.Timing = committee, consensus.Timing{Step: 4 * time.Second}
				nodes, bytes := w.joinCounted(hosts, Config{Push: c.push})
				letGo(nodes[0])
				w.timeVotes(1, nodes) // for the nodes to learn their round trips
				before, tickets := bytes.Received.Load(), -ticketsAt(nodes)
				var median, slowest time.Duration
				for k := range consensus.Instance(draws) {
					times := w.timeVotes(2+k, nodes)
					t.Logf("the median host took %s, and the slowest %s", times[hosts/2], times[hosts-1])
					median, slowest = median+times[hosts/2]/draws, slowest+times[hosts-1]/draws
				}
				cost := float64(bytes.Received.Load()-before) / float64(tickets+ticketsAt(nodes))
				t.Logf("a quorum of %d after %s (median), %s (slowest host); %.0f bytes a ticket", committee.Quorum, median, slowest, cost)
				if median > c.time || cost > c.bytes {
					t.Errorf("that is over %s or %.0f bytes", c.time, c.bytes)
				}
			})
		})
	}
}

// letGo trims the bootstrap peer to its mesh, much as it would itself on a host of its own.
// Connected to all, it would be a shortcut.
func letGo(n *Network) {
	for _, p := range n.Peers() {
		if !p.Mesh {
			_ = n.Host().Network().ClosePeer(p.ID)
		}
	}
	time.Sleep(5 * time.Second)
}

func ticketsAt(nodes []*Network) (sum int) {
	for _, n := range nodes {
		sum += int(n.Stats().Tickets)
	}
	return sum
}

// timeVotes has every winner vote at once, and returns when each host was certified, in order.
func (w *world) timeVotes(k consensus.Instance, nodes []*Network) []time.Duration {
	pools := make([]*engine.Pool, len(nodes))
	for i, n := range nodes {
		pools[i] = w.watch(k, n)
	}
	start, times := time.Now(), make([]time.Duration, len(nodes))
	var waiting sync.WaitGroup
	for i, n := range nodes {
		if v, won := w.draw(k, i, voteForOne); won {
			if _, err := pools[i].Deliver(voteForOne, []consensus.Ticket{v.Ticket()}); err != nil {
				w.t.Fatal(err)
			}
			n.Multicast(pools[i], v)
		}
		waiting.Go(func() {
			for certified := false; !certified && time.Since(start) < patient; times[i] = time.Since(start) {
				time.Sleep(5 * time.Millisecond)
				pools[i].View(func(held *consensus.Tally, _ consensus.Iteration) { certified = held.Certified(voteForOne) })
			}
		})
	}
	waiting.Wait()
	for i, n := range nodes {
		n.Retire(pools[i])
	}
	time.Sleep(time.Second) // what is still on its way counts too
	slices.Sort(times)
	return times
}
