// Package catchup exchanges summaries with the neighbours, and fetches into the archive the
// decisions that they claim and this node lacks. It is always on: a late start, a restart
// and a healed partition all look the same to it. It only reads the relay's pools.
package catchup

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

const (
	// summaryPause is the time between exchanges, each with one peer of each kind. A
	// node that keeps deciding has less to learn from them, and waits decidingSlowdown times as long.
	summaryPause     = 2 * time.Second
	decidingSlowdown = 3
)

// Pools are those of the instances that are running.
type Pools interface {
	Pool(consensus.Instance) *engine.Pool
	Pools() []*engine.Pool
}

// Config assembles a CatchUp.
type Config struct {
	Archive Archive
	Pools   Pools
	// Sighted is told of an instance that a peer runs, and this node has not heard of.
	Sighted   func(from peer.ID, instance consensus.Instance)
	Now       func() time.Time
	MaxAnswer int

	Fetch *fetch.Scheduler
	Table *peers.Table
	Tasks *tasks.Group
}

// A CatchUp is safe for concurrent use.
type CatchUp struct {
	cfg  Config
	wake tasks.Signal
	// fetches belongs to Run, and is by the first instance asked for.
	fetches map[consensus.Instance]*gapFetch

	mu    sync.Mutex // guards peers, and is held around no call
	peers map[peer.ID]*peerState
}

type gapFetch struct {
	fetch   *fetch.Fetch
	imports atomic.Int32
}

func (f *gapFetch) importing() bool { return f.imports.Load() > 0 }

// A peerState is what a neighbour has said of itself.
type peerState struct {
	decided                []engine.Span
	skew                   time.Duration
	queried, asking, heard bool
	ignoredUntil           time.Time // until when
}

// New returns one that has yet to run.
func New(cfg Config) *CatchUp {
	return &CatchUp{cfg: cfg, wake: tasks.NewSignal(), fetches: map[consensus.Instance]*gapFetch{}, peers: map[peer.ID]*peerState{}}
}

// Changed follows the table of peers. It does not block.
func (c *CatchUp) Changed(before, after *peers.View) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range peers.Added(after.Neighbours, before.Neighbours) {
		delete(c.peers, p)
	}
	for _, p := range peers.Added(before.Neighbours, after.Neighbours) {
		c.peers[p] = new(peerState)
		c.wake.Send()
	}
}

func (c *CatchUp) update(p peer.ID, f func(*peerState)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.peers[p]; s != nil {
		f(s)
	}
}

// Run works until the tasks stop.
func (c *CatchUp) Run() {
	ticker := time.NewTicker(summaryPause)
	defer ticker.Stop()
	var before []engine.Span
	for tick, rotation := 0, 0; ; {
		select {
		case <-c.cfg.Tasks.Context().Done():
			return
		case <-c.wake:
		case <-ticker.C:
			decided := slices.Clone(c.cfg.Archive.decided())
			if stuck := slices.Equal(decided, before); stuck || tick%decidingSlowdown == 0 {
				rotation++
				c.exchangeWithNext(rotation)
			}
			before, tick = decided, tick+1
		}
		for _, p := range c.newPeers() {
			c.exchange(p)
		}
		c.fetchGaps()
	}
}

func (c *CatchUp) exchangeWithNext(rotation int) {
	view := c.cfg.Table.View()
	for _, list := range [...][]peer.ID{view.Close, peers.Added(view.Close, view.Friends), view.Strangers} {
		if len(list) > 0 {
			c.exchange(list[rotation%len(list)])
		}
	}
}

func (c *CatchUp) newPeers() (list []peer.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for p, s := range c.peers {
		if !s.queried {
			s.queried, list = true, append(list, p)
		}
	}
	return list
}

func (c *CatchUp) exchange(p peer.ID) {
	free := false
	c.update(p, func(s *peerState) { free, s.asking = !s.asking, true })
	if !free {
		return
	}
	c.cfg.Fetch.Start(fetch.Job{
		Request: message.Request{Kind: message.AskSummary, Summary: c.Summary()},
		Class:   fetch.Consensus, Limit: message.MaxSummary,
		Accept: func(_ context.Context, _ peer.ID, answer []byte) (bool, error) {
			theirs, err := message.DecodeSummary(answer)
			if err == nil {
				c.HandleSummary(p, theirs)
			}
			return err == nil, err
		},
		Ended: func(bool) { c.update(p, func(s *peerState) { s.asking = false }) },
	}, p)
}

// Summary says where this node stands.
func (c *CatchUp) Summary() message.Summary {
	s := message.Summary{Clock: c.cfg.Now(), Decided: c.cfg.Archive.decided()}
	for _, pool := range c.cfg.Pools.Pools() {
		if instance := pool.Setup().Instance; len(s.Open) < message.MaxOpen && !c.cfg.Archive.Has(instance) {
			// An empty one may be only a rumour, which must not go round for ever.
			pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
				if len(held.Claims()) > 0 {
					s.Open = append(s.Open, instance)
				}
			})
		}
	}
	return s
}

// HandleSummary takes a peer's word on where it stands.
func (c *CatchUp) HandleSummary(p peer.ID, theirs message.Summary) {
	skew, claimsOf := c.cfg.Now().Sub(theirs.Clock), false
	c.update(p, func(s *peerState) {
		s.decided, s.skew, s.heard = theirs.Decided, skew, true
		claimsOf = time.Now().After(s.ignoredUntil)
	})
	if _, ahead := c.gapIn(theirs.Decided, c.cfg.Archive.decided()); ahead && claimsOf {
		c.wake.Send()
	}
	for _, instance := range theirs.Open {
		if c.cfg.Pools.Pool(instance) == nil && !c.cfg.Archive.Has(instance) {
			c.cfg.Sighted(p, instance)
		}
	}
}

// trustedPeers tells whose word counts for the node's own state: that of close friends, or
// everyone's until one has been heard.
func (c *CatchUp) trustedPeers() func(peer.ID) bool {
	view := c.cfg.Table.View()
	c.mu.Lock()
	defer c.mu.Unlock()
	if slices.ContainsFunc(view.Close, func(p peer.ID) bool { return c.peers[p] != nil && c.peers[p].heard }) {
		return view.TrustsReportsOf
	}
	return func(peer.ID) bool { return true }
}

// Ahead is the highest instance that a trusted peer claims to have decided.
func (c *CatchUp) Ahead() (highest consensus.Instance) {
	for _, spans := range c.claimsOf(c.trustedPeers()) {
		highest = max(highest, spans[len(spans)-1].Last)
	}
	return highest
}

// MostAreAhead reports whether over half of the trusted peers that have been heard claim to
// have decided more than this node.
func (c *CatchUp) MostAreAhead() bool {
	trusted := c.trustedPeers()
	c.mu.Lock()
	var lasts []consensus.Instance
	for p, s := range c.peers {
		if len(s.decided) > 0 && trusted(p) {
			lasts = append(lasts, s.decided[len(s.decided)-1].Last)
		}
	}
	c.mu.Unlock()
	slices.Sort(lasts)
	return len(lasts) > 0 && !c.cfg.Archive.Has(lasts[(len(lasts)-1)/2])
}

// OldestOnOffer is the lowest instance that any peer claims to hold among those that this node
// lacks, or 0. It is for an archive that is an engine.Sequence.
func (c *CatchUp) OldestOnOffer() (oldest consensus.Instance) {
	c.mu.Lock()
	var spans []engine.Span
	for _, s := range c.peers {
		spans = append(spans, s.decided...)
	}
	c.mu.Unlock()
	for _, span := range spans {
		if !c.cfg.Archive.Has(span.Last) && (oldest == 0 || span.First < oldest) {
			oldest = span.First
		}
	}
	return oldest
}

// ClockSkew is how far this node's clock is ahead of its median trusted peer's, or 0.
func (c *CatchUp) ClockSkew() time.Duration {
	trusted := c.trustedPeers()
	c.mu.Lock()
	defer c.mu.Unlock()
	var skews []time.Duration
	for p, s := range c.peers {
		if s.heard && trusted(p) {
			skews = append(skews, s.skew)
		}
	}
	if len(skews) == 0 {
		return 0
	}
	slices.Sort(skews)
	return skews[len(skews)/2]
}
