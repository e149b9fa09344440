package p2p

import (
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

const (
	// summaryPause is the time between exchanges, each with one neighbour. A node that
	// keeps deciding has less to learn from them, and waits movingPauses times as long.
	summaryPause = 2 * time.Second
	movingPauses = 3
	// doubtFor is how long a peer that did not deliver what it claimed is not believed.
	doubtFor = 30 * time.Second
)

// catchUp exchanges summaries with the neighbours, and fetches the decisions that
// they claim and this node lacks. It is always on: a late start, a restart and a
// healed partition all look the same to it.
type catchUp struct {
	n    *Network
	wake chan struct{}

	mu    sync.Mutex
	peers map[peer.ID]*standing
}

type standing struct {
	decided []engine.Span
	skew    time.Duration
	heard   bool
	asking  bool
	doubted time.Time // until when
}

func newCatchUp(n *Network) *catchUp {
	return &catchUp{n: n, wake: make(chan struct{}, 1), peers: map[peer.ID]*standing{}}
}

func (c *catchUp) meet(p peer.ID) {
	if c.n.cfg.Archive == nil && c.n.cfg.Sighted == nil {
		return
	}
	c.mu.Lock()
	c.peers[p] = &standing{}
	c.mu.Unlock()
	c.exchange(p)
}

func (c *catchUp) forget(p peer.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.peers, p)
}

func (c *catchUp) update(p peer.ID, f func(*standing)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.peers[p]; s != nil {
		f(s)
	}
}

func (c *catchUp) exchange(p peer.ID) {
	free := false
	c.update(p, func(s *standing) { free, s.asking = !s.asking, true })
	if !free {
		return
	}
	c.n.spawn(func() {
		defer c.update(p, func(s *standing) { s.asking = false })
		data, err := c.n.ask(p, request{kind: askSummary, summary: c.summarize()})
		var theirs summary
		if err == nil {
			theirs, err = decodeSummary(data)
		}
		if err != nil {
			c.n.blame(p, err)
			return
		}
		c.hear(p, theirs)
	})
}

func (c *catchUp) summarize() summary {
	s := summary{clock: c.n.cfg.Now(), decided: c.n.decided()}
	for _, pool := range c.n.relay.allPools() {
		empty := true
		pool.View(func(held *consensus.Tally, _ consensus.Iteration) { empty = len(held.Claims()) == 0 })
		// An empty one may be only a rumour, which must not go round for ever.
		if instance := pool.Setup().Instance; !empty && len(s.open) < maxOpen && !c.n.archived(instance) {
			s.open = append(s.open, instance)
		}
	}
	return s
}

func (c *catchUp) hear(p peer.ID, theirs summary) {
	c.update(p, func(s *standing) { s.decided, s.skew, s.heard = theirs.decided, c.n.cfg.Now().Sub(theirs.clock), true })
	signal(c.wake)
	for _, instance := range theirs.open {
		if c.n.cfg.Sighted != nil && c.n.relay.pool(instance) == nil && !c.n.archived(instance) {
			c.n.cfg.Sighted(instance)
		}
	}
}

func (c *catchUp) run() {
	c.n.spawn(c.fetch)
	ticker := time.NewTicker(summaryPause)
	defer ticker.Stop()
	var before []engine.Span
	for tick, turn := 0, 0; ; tick++ {
		select {
		case <-c.n.ctx.Done():
			return
		case <-ticker.C:
		}
		decided := slices.Clone(c.n.decided())
		stuck := slices.Equal(decided, before)
		before = decided
		if peers := c.n.neighbours.all(); len(peers) > 0 && (stuck || tick%movingPauses == 0) {
			turn++
			c.exchange(peers[turn%len(peers)])
		}
	}
}

func (c *catchUp) fetch() {
	for c.n.cfg.Archive != nil {
		select {
		case <-c.n.ctx.Done():
			return
		case <-c.wake:
		}
		for c.n.ctx.Err() == nil {
			p, gap, ok := c.nextGap()
			if !ok {
				break
			}
			if err := c.fill(p, gap); err != nil {
				c.n.blame(p, err)
			}
			if !c.n.archived(gap.First) {
				c.update(p, func(s *standing) { s.doubted = time.Now().Add(doubtFor) })
			}
		}
	}
}

// nextGap picks a peer at random among those that claim something this node lacks.
func (c *catchUp) nextGap() (peer.ID, engine.Span, bool) {
	claims := c.believed()
	peers := slices.Collect(maps.Keys(claims))
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	ours := c.n.decided()
	for _, p := range peers {
		for _, span := range claims[p] {
			// A single instance that is running here is about to end by itself.
			if gap, ok := firstGap(span, ours); ok && (gap.First < span.Last || c.n.relay.pool(gap.First) == nil) {
				return p, gap, true
			}
		}
	}
	return "", engine.Span{}, false
}

func (c *catchUp) believed() map[peer.ID][]engine.Span {
	c.mu.Lock()
	defer c.mu.Unlock()
	claims := map[peer.ID][]engine.Span{}
	for p, s := range c.peers {
		if len(s.decided) > 0 && time.Now().After(s.doubted) {
			claims[p] = s.decided
		}
	}
	return claims
}

// firstGap is the first run of instances that theirs covers and ours does not.
func firstGap(theirs engine.Span, ours []engine.Span) (engine.Span, bool) {
	if len(ours) == engine.MaxSpans {
		// What lies before a list that may have been cut is unknown.
		theirs.First = max(theirs.First, ours[0].First)
	}
	for _, span := range ours {
		if span.First > theirs.First {
			theirs.Last = min(theirs.Last, span.First-1)
			break
		}
		if span.Last >= theirs.Last {
			return engine.Span{}, false
		}
		theirs.First = max(theirs.First, span.Last+1)
	}
	return theirs, theirs.First <= theirs.Last
}

func (c *catchUp) fill(p peer.ID, gap engine.Span) error {
	data, err := c.n.ask(p, request{kind: askRecords, instance: gap.First, count: int(min(gap.Last-gap.First, maxRecords-1)) + 1})
	if err != nil {
		return err
	}
	reply, err := decodeReply(data)
	if err != nil {
		return err
	}
	return c.n.importRecords(gap.First, reply.records)
}

// Ahead is the highest instance that a neighbour claims to have decided. Nothing
// proves the claim, but a peer that fails to back it is soon disregarded.
func (n *Network) Ahead() (highest consensus.Instance) {
	for _, spans := range n.catchUp.believed() {
		highest = max(highest, spans[len(spans)-1].Last)
	}
	return highest
}

// ClockSkew is how far this node's clock is ahead of its median neighbour's, give or
// take the time that a message takes. It is 0 until one has been heard.
func (n *Network) ClockSkew() time.Duration {
	n.catchUp.mu.Lock()
	defer n.catchUp.mu.Unlock()
	var skews []time.Duration
	for _, s := range n.catchUp.peers {
		if s.heard {
			skews = append(skews, s.skew)
		}
	}
	if len(skews) == 0 {
		return 0
	}
	slices.Sort(skews)
	return skews[len(skews)/2]
}
