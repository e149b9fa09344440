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
	// Receive returns the transactions that are new to the node, in order.
	Receive func(from peer.ID, trusted bool, txs [][]byte) [][]byte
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
	g.firstRelease.bundle = message.FirstReleaseBundleBytes              // it takes only a few each second
	g.seen, _ = simplelru.NewLRU[consensus.Hash, bool](seenBundles, nil) // only a size below 1 fails
	return g
}

// Start begins to send.
func (g *Gossip) Start() {
	ctx := g.cfg.Tasks.Context()
	drain := func(box *outbox, send func(txs [][]byte), pause func()) {
		g.cfg.Tasks.Go(func() { box.drain(ctx, send, pause) })
	}
	drain(g.own, func(txs [][]byte) { g.broadcast(g.bundle(txs, true), txs, g.cfg.Table.View().AudienceAndFriends, nil) },
		func() { paceOwnBundles(ctx, &g.heard, g.cfg.Fetch.RoundTrip()) })
	for box, trusted := range map[*outbox]bool{g.trusted: true, g.untrusted: false} {
		drain(box, func(txs [][]byte) { g.broadcast(g.bundle(txs, trusted), txs, g.cfg.Table.View().Audience, nil) },
			func() { tasks.Sleep(ctx, relayPause) })
	}
	pace := rate.NewLimiter(firstReleaseBundlesPerSecond, 1)
	drain(g.firstRelease, func(txs [][]byte) {
		if pace.Wait(ctx) == nil {
			g.cfg.Publish(g.bundle(txs, true))
		}
	}, func() {})
}

// Send gossips the node's own transactions. It never blocks.
func (g *Gossip) Send(txs [][]byte) { g.queue(g.own, txs) }

// Relay is Send for transactions that the node does not vouch for.
func (g *Gossip) Relay(txs [][]byte) { g.queue(g.untrusted, txs) }

func (g *Gossip) queue(box *outbox, txs [][]byte) {
	g.cfg.Counters.Transactions.Add(uint64(box.add(txs, g.cfg.MaxTx)))
}

// Bundle returns one that the node has told of, or nil.
func (g *Gossip) Bundle(hash consensus.Hash) []byte { return g.bundles.get(hash) }

// bundle makes a new one, and returns its notice.
func (g *Gossip) bundle(txs [][]byte, trusted bool) message.Notice {
	bundle := message.EncodeBundle(rand.Uint64(), txs)
	hash := consensus.Hash(sha256.Sum256(bundle))
	g.markSeen(hash, true)
	return g.offer(hash, bundle, trusted)
}

// offer returns the notice of a bundle, and keeps the bundle if it must be pulled.
func (g *Gossip) offer(hash consensus.Hash, bundle []byte, trusted bool) message.Notice {
	notice := message.NoticeOf(hash, bundle, trusted)
	if notice.Bundle == nil {
		g.bundles.keep(hash, bundle)
	}
	return notice
}

// broadcast tells of a bundle, but not to those who are known to hold it.
func (g *Gossip) broadcast(notice message.Notice, txs [][]byte, to []peer.ID, holders map[peer.ID]bool) {
	view, encoded := g.cfg.Table.View(), notice.Encode()
	for _, p := range to {
		if _, holds := holders[p]; !holds && !peers.In(view.FirstRelease, p) {
			g.announce(p, encoded, notice.Trusted)
		}
	}
	switch {
	case len(view.FirstRelease) == 0:
	case g.firstReleasePace.Allow():
		g.cfg.Publish(notice)
	default:
		g.queue(g.firstRelease, txs)
	}
}
