// Package txs gossips transactions in bundles. It hands those that come to the node, and
// relays only the ones that the node finds new. It pulls large bundles through the fetch
// scheduler, and touches no ticket.
package txs

import (
	"crypto/sha256"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"golang.org/x/time/rate"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// The first release charges up to 53 points of its 4,000 a second for a bundle that it
// cannot use, and then cuts the sender off. Each of the two ways to it has this rate.
const firstReleaseBundlesPerSecond = 15

// Config assembles a Gossip.
type Config struct {
	Host     host.Host
	Protocol protocol.ID
	// MaxTx is more than any transaction takes.
	MaxTx int
	// Receive returns the part of the run that is new to the node.
	Receive func(from peer.ID, trusted bool, run engine.TxRun) engine.TxRun
	// Publish gives a notice to the neighbours of the first release.
	Publish func(message.Notice)

	Fetch    *fetch.Scheduler
	Table    *peers.Table
	Tasks    *tasks.Group
	Counters *counters.Set
}

// A Gossip is safe for concurrent use.
type Gossip struct {
	cfg                  Config
	intake, earnedIntake *peers.Budget
	bundles              cache
	links                links
	// These hold what waits to be bundled: the node's own transactions, the new part of
	// bundles that were partly known, and what the first release could not take at once.
	own, trusted, untrusted, firstRelease *outbox
	firstReleasePace                      *rate.Limiter
	// heard counts the new bundles that friends vouch for.
	heard atomic.Int64

	mu sync.Mutex // guards the rest, and comes before the scheduler's
	// seen says of each bundle that has been taken whether it was as trusted.
	seen     *simplelru.LRU[consensus.Hash, bool]
	pulls    map[consensus.Hash]*pull
	promised map[peer.ID]int
}

// New returns a Gossip that has yet to start.
func New(cfg Config) *Gossip {
	g := &Gossip{
		cfg: cfg, intake: cfg.Table.NewBudget(intakeRates), earnedIntake: cfg.Table.NewBudget(earnedRates), links: links{each: map[peer.ID]*link{}},
		own: newOutbox(ownLimit), trusted: newOutbox(relayedLimit), untrusted: newOutbox(relayedLimit), firstRelease: newOutbox(relayedLimit),
		firstReleasePace: rate.NewLimiter(firstReleaseBundlesPerSecond, firstReleaseBundlesPerSecond),
		pulls:            map[consensus.Hash]*pull{}, promised: map[peer.ID]int{},
	}
	g.firstRelease.unordered = true
	g.firstRelease.bundle = message.FirstReleaseBundleBytes              // it takes only a few each second
	g.seen, _ = simplelru.NewLRU[consensus.Hash, bool](seenBundles, nil) // only a size below 1 fails
	return g
}

// Start begins to send.
func (g *Gossip) Start() {
	ctx := g.cfg.Tasks.Context()
	drain := func(box *outbox, send func(engine.TxRun), pause func()) {
		g.cfg.Tasks.Go(func() { box.drain(ctx, send, pause) })
	}
	drain(g.own, func(run engine.TxRun) {
		g.broadcast(g.bundle(run), run, true, g.cfg.Table.View().AudienceAndFriends, nil)
	},
		func() { paceOwnBundles(ctx, &g.heard, g.cfg.Fetch.RoundTrip()) })
	for box, trusted := range map[*outbox]bool{g.trusted: true, g.untrusted: false} {
		drain(box, func(run engine.TxRun) { g.broadcast(g.bundle(run), run, trusted, g.cfg.Table.View().Audience, nil) },
			func() { tasks.Sleep(ctx, relayPause) })
	}
	pace := rate.NewLimiter(firstReleaseBundlesPerSecond, 1)
	drain(g.firstRelease, func(run engine.TxRun) {
		if pace.Wait(ctx) == nil {
			g.cfg.Publish(g.offer(g.bundle(run), true))
		}
	}, func() {})
}

// Send gossips transactions, and may vouch for them. It never blocks.
func (g *Gossip) Send(run engine.TxRun, trusted bool) {
	if trusted {
		g.queue(g.own, run)
	} else {
		g.queue(g.untrusted, run)
	}
}

func (g *Gossip) queue(box *outbox, run engine.TxRun) {
	g.cfg.Counters.Transactions.Add(uint64(box.add(run, g.cfg.MaxTx)))
}

// Bundle returns one that the node has told of, or nil.
func (g *Gossip) Bundle(hash consensus.Hash) []byte { return g.bundles.get(hash) }

// A namedBundle is an encoded one with its hash.
type namedBundle struct {
	hash consensus.Hash
	data []byte
}

// bundle makes a new one.
func (g *Gossip) bundle(run engine.TxRun) namedBundle {
	data := message.EncodeBundle(rand.Uint64(), run)
	b := namedBundle{sha256.Sum256(data), data}
	g.markSeen(b.hash, true)
	return b
}

// offer returns the notice of a bundle, and keeps the bundle if it must be pulled.
func (g *Gossip) offer(b namedBundle, trusted bool) message.Notice {
	notice := message.NoticeOf(b.hash, b.data, trusted)
	if notice.Bundle == nil {
		g.bundles.keep(b.hash, b.data)
	}
	return notice
}

// broadcast tells of a bundle, but not to those who are known to hold it.
func (g *Gossip) broadcast(b namedBundle, run engine.TxRun, trusted bool, to []peer.ID, holders map[peer.ID]bool) {
	view, encoded := g.cfg.Table.View(), g.offer(b, trusted).Encode()
	for _, p := range to {
		if _, holds := holders[p]; !holds && !peers.In(view.FirstRelease, p) {
			g.announce(p, encoded, trusted)
		}
	}
	switch {
	case len(view.FirstRelease) == 0:
	case g.firstReleasePace.Allow():
		if data, other := message.Unlinked(b.data); other {
			b = namedBundle{sha256.Sum256(data), data}
			g.markSeen(b.hash, trusted)
		}
		g.cfg.Publish(g.offer(b, trusted))
	default:
		g.queue(g.firstRelease, run)
	}
}
