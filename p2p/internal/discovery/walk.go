package discovery

import (
	"context"
	"crypto/rand"
	mathrand "math/rand/v2"
	"slices"
	"sync"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

const (
	queryTimeout = 5 * time.Second
	// The pause between DHT queries doubles from shortestPause to longestPause while
	// they bring nothing: a small network never has as many peers as are wanted.
	shortestPause = 100 * time.Millisecond
	longestPause  = 10 * time.Second
	refreshPause  = 10 * time.Minute
	sparseTable   = 10
)

// A walker goes through the DHT one hop at a time, asking a neighbour for the peers nearest
// to a random key. A full lookup would connect to dozens, and every peer in this network's
// DHT is as good as any other.
type walker struct {
	cfg       *Config
	dht       *dht.IpfsDHT
	host      *dhtHost
	routes    routes
	book      *book
	wake      tasks.Signal
	refreshed time.Time

	mu sync.Mutex // guards the queries
	// Strangers may answer slowly or with junk, so trusted neighbours have a turn of their own.
	anyone, trusted queries
}

type queries struct {
	open  bool
	pause time.Duration
	next  time.Time
}

func newWalker(cfg *Config, book *book, wake tasks.Signal) (w *walker, err error) {
	w = &walker{cfg: cfg, host: &dhtHost{Host: cfg.Host, table: cfg.Table, tasks: cfg.Tasks}, book: book, wake: wake, refreshed: time.Now()}
	w.routes.origins = &origins{conns: cfg.Host.Network().ConnsToPeer, isFriend: cfg.Table.IsFriend}
	w.dht, err = dht.New(w.host, dht.Mode(dht.ModeServer), dht.ProtocolPrefix(cfg.Names.Prefix),
		dht.DisableAutoRefresh(), dht.DisableProviders(), dht.DisableValues(),
		// The book remembers peers, and met fills the routing table.
		dht.RoutingTablePersistence(0), dht.LookupCheckConcurrency(0), dht.RoutingTablePeerDiversityFilter(w.routes.origins),
		dht.RoutingTableFilter(func(_ any, p peer.ID) bool { return w.mayName(p) }))
	if err != nil {
		return nil, err
	}
	w.routes.table = w.dht.RoutingTable()
	for _, c := range cfg.Host.Network().Conns() {
		w.met(c)
	}
	return w, nil
}

func (w *walker) mayName(p peer.ID) bool { return w.cfg.Table.Admits(p) && !w.cfg.Table.IsPrivate(p) }

// met puts a peer that offers the DHT in the routing table. The DHT itself would first send it
// a trial query, which any peer can pass, and whose stream both would keep for a minute.
func (w *walker) met(c network.Conn) {
	p := c.RemotePeer()
	if w.offersDHT(p) && w.mayName(p) {
		w.routes.add(acquaintanceOn(c), w.mayName)
	}
}

func (w *walker) offersDHT(p peer.ID) bool {
	offered, _ := w.host.Peerstore().FirstSupportedProtocol(p, w.host.handlers...)
	return offered != ""
}

func (w *walker) close() error {
	defer w.host.removeHandlers()
	return w.dht.Close()
}

// refill keeps friends in the table, however many new ids call, and any neighbour while it is
// nearly empty. The DHT's own refilling is off with its trial queries.
func (w *walker) refill(view *peers.View) {
	for _, p := range w.routes.origins.overstaying() {
		w.routes.table.RemovePeer(p)
	}
	wanted := view.Friends
	if w.routes.table.Size() < sparseTable {
		wanted = view.Neighbours
	}
	for _, p := range wanted {
		if w.routes.table.Find(p) == "" && w.offersDHT(p) && w.mayName(p) {
			w.routes.keep(p)
		}
	}
}

func (w *walker) refresh(now time.Time) {
	if now.Sub(w.refreshed) >= refreshPause {
		w.refreshed = now
		w.routes.settle()
		w.dht.RefreshRoutingTable()
	}
}

func (w *walker) trusts(p peer.ID) bool {
	e, _ := w.book.lookup(p)
	return e.bootstrap || w.cfg.Table.IsFriend(p)
}

// step starts the queries that are due, and returns when the next will be.
func (w *walker) step(view *peers.View, exploring bool, now time.Time) time.Time {
	anyone := view.Neighbours
	if len(anyone) == 0 {
		// A dial ends before the peer has joined the topic, and a full one gives a newcomer little time.
		anyone = slices.DeleteFunc(w.host.Network().Peers(), func(p peer.ID) bool { return !w.trusts(p) || !w.offersDHT(p) })
	}
	next := w.ask(&w.anyone, anyone, now)
	if exploring {
		trusted := slices.DeleteFunc(slices.Clone(view.Neighbours), func(p peer.ID) bool { return !w.trusts(p) })
		next = tasks.Earliest(next, w.ask(&w.trusted, trusted, now))
	}
	return next
}

func (w *walker) ask(q *queries, among []peer.ID, now time.Time) time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case q.open || len(among) == 0:
		return time.Time{}
	case now.Before(q.next):
		return q.next
	}
	q.open = true
	w.cfg.Tasks.Go(func() {
		news := w.query(among[mathrand.IntN(len(among))])
		w.mu.Lock()
		if q.pause = min(max(2*q.pause, shortestPause), longestPause); news {
			q.pause = shortestPause
		}
		q.open, q.next = false, time.Now().Add(q.pause)
		w.mu.Unlock()
		w.wake.Send()
	})
	return time.Time{}
}

// query reports whether it found a peer that the book lacked.
func (w *walker) query(p peer.ID) (news bool) {
	ctx, cancel := context.WithTimeout(network.WithNoDial(w.cfg.Tasks.Context(), "only neighbours are asked"), queryTimeout)
	defer cancel()
	messenger, err := dhtpb.NewProtocolMessenger(w.dht.MessageSender())
	if err != nil {
		return false
	}
	// A failed query is one that brings nothing.
	found, _ := messenger.GetClosestPeers(ctx, p, peer.ID(rand.Text()))
	for _, info := range found[:min(len(found), w.dht.BucketSize())] {
		news = w.cfg.Table.Admits(info.ID) && w.book.addReported(*info, w.trusts(p)) || news
	}
	return news
}
