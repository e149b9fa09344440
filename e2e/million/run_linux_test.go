package million

import (
	"context"
	"iter"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
)

// patience is long enough for a loaded machine. No test waits it out unless it fails.
const patience = time.Minute

// A run feeds one node.
type run struct {
	feed      *feed
	roundTrip time.Duration
	// settle waits for the node to be idle before the first height, and profile names a file for perf(1).
	settle  bool
	profile string
}

// A cost is that of a height, on average. The first is left out: the node has waited too long
// to vote in it, and its neighbours are still strangers.
type cost struct {
	cpu              time.Duration
	allocated        int // bytes
	toNode, fromNode traffic
	// These are of the whole run.
	heights, votes, collections int
	// collection is measured beforehand, and kept only if none came during the heights.
	collection collection
}

// total adds a height's share of a collection that has yet to come.
func (c cost) total() time.Duration { return c.cpu + c.collection.shareOf(c.allocated) }

// measure fails the test unless the node stores each block, having got its tickets by frames alone.
func (r run) measure(t *testing.T, program string) (c cost) {
	node, heights := start(t, program, r.feed), r.feed.Heights
	if r.settle {
		node.settle()
	}
	// Or what the start left in the heap would decide whether a few heights bear a whole collection.
	collection := node.provokeCollection(t)
	if r.settle {
		node.settle()
	}
	var relays []*neighbour
	for i := range uint64(neighbours) {
		relays = append(relays, newNeighbour(t, r.feed, node.peer, i, r.roundTrip))
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience+time.Duration(len(heights))*4*spreadTime)
	defer cancel()
	nextBlock, stop := iter.Pull2(node.client.Subscribe(ctx, client.Filter{From: 1}))
	defer stop()
	feed := func(i int) {
		play(ctx, relays, heights[i:])
		if update, err, _ := nextBlock(); err != nil {
			t.Fatalf("waiting for block %d: %v", heights[i].Number, err)
		} else if b := update.Block; b.Height != heights[i].Number || b.Hash != heights[i].Hash {
			t.Fatalf("the node has block %d, %s, and not %d, %s", b.Height, b.Hash, heights[i].Number, heights[i].Hash)
		}
	}

	feed(0)
	stopProfile := func() {}
	if r.profile != "" {
		stopProfile = node.profile(t, r.profile)
	}
	for _, n := range relays {
		n.takeTraffic()
	}
	before := node.metrics(t)
	began := node.cpu()
	for i := 1; i < len(heights); i++ {
		feed(i)
	}
	c.heights = len(heights) - 1
	c.cpu = (node.cpu() - began) / time.Duration(c.heights)
	stopProfile()
	after := node.metrics(t)
	growth := func(prefix string) (sum int) {
		for name, value := range after {
			if strings.HasPrefix(name, prefix) {
				sum += int(value - before[name])
			}
		}
		return sum
	}
	c.allocated, c.collections = growth("go_memstats_alloc_bytes_total")/c.heights, growth("go_gc_duration_seconds_count")
	c.votes = growth(`tombola_attempts_total{kind="vote"`)
	for _, n := range relays {
		sent, received := n.takeTraffic()
		c.toNode.add(sent)
		c.fromNode.add(received)
	}
	c.toNode, c.fromNode = c.toNode.over(c.heights), c.fromNode.over(c.heights)
	if c.collections == 0 {
		c.collection = collection
	}
	return c
}

// play has the neighbours relay the first of the heights, and the candidate for the next.
func play(ctx context.Context, relays []*neighbour, heights []height) {
	h := &heights[0]
	var all sync.WaitGroup
	for _, n := range relays {
		all.Go(func() {
			n.propose(h)
			time.Sleep(proposalLead)
			if len(heights) > 1 {
				n.announceCandidate(&heights[1])
			}
			n.spread(ctx, h.Number, h.claim(consensus.Vote), h.Votes)
			n.spread(ctx, h.Number, h.claim(consensus.Commit), h.Commits)
		})
	}
	all.Wait()
}
