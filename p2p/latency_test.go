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

// This is a measurement. It is a test only because virtual time needs one. It times one
// committee's votes to a certificate at each host, and counts no time for computing.
func TestLatencyOfAnnouncing(t *testing.T) {
	if os.Getenv("TOMBOLA_LONG") != "1" {
		t.Skip("a measurement of some minutes; set TOMBOLA_LONG=1")
	}
	const hosts, wholeMesh = 500, 64
	tenth, _ := eligibility.ParseShare("0.1")
	committee, err := eligibility.Size(eligibility.Request{Protocol: eligibility.PartialSync, Nodes: hosts, Corrupt: tenth})
	if err != nil {
		t.Fatal(err)
	}
	cost := map[int]float64{}
	for _, push := range []int{1, wholeMesh} {
		simulate(t, hosts, func(w *world) {
			w.setup.Committee, w.setup.Timing = committee, consensus.Timing{Step: 4 * time.Second}
			nodes, bytes := w.joinCounted(hosts, Config{Push: push, MinPeers: 6, MaxPeers: 16})
			w.timeVotes(1, nodes) // for the nodes to learn their round trips
			before, tickets := bytes.Received.Load(), -ticketsAt(nodes)
			times := w.timeVotes(2, nodes)
			cost[push] = float64(bytes.Received.Load()-before) / float64(tickets+ticketsAt(nodes))
			t.Logf("push %d: a quorum of %d after %s (median), %s (slowest host); %.0f bytes a ticket",
				push, committee.Quorum, times[hosts/2], times[hosts-1], cost[push])
		})
	}
	if cost[1] >= cost[wholeMesh] {
		t.Errorf("announcing saves nothing: %v", cost)
	}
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
