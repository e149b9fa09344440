package p2p

import (
	"context"
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
)

const (
	dialTimeout = 10 * time.Second
	// The pause between DHT queries doubles from shortestPause to longestPause while
	// they bring nothing: a small network never has as many peers as are wanted.
	shortestPause = 100 * time.Millisecond
	longestPause  = 10 * time.Second
	upkeepPause   = time.Second
	refreshPause  = 10 * time.Minute

	// joinGrace is how long a newcomer may stay on a full node, to ask for other peers.
	joinGrace = 2 * time.Second
	// muteLimit is how long a peer may be connected without joining the topic.
	// GossipSub does not always reopen a stream that has failed.
	muteLimit = 20 * time.Second
)

// discovery keeps the node between MinPeers and MaxPeers.
//
// It walks the DHT one hop at a time, asking a neighbour for the peers nearest to a
// random key and dialling only as many as it lacks. A full lookup would connect to
// dozens, and every peer in this network's DHT is as good as any other.
type discovery struct {
	n     *Network
	dht   *dht.IpfsDHT
	book  *book
	wake  chan struct{}
	wider atomic.Bool

	mu       sync.Mutex
	refusal  string
	foreign  map[peer.ID]time.Time // since when
	querying bool
	pause    time.Duration
	queryAt  time.Time
}

func newDiscovery(n *Network) (d *discovery, err error) {
	d = &discovery{n: n, book: newBook(&n.cfg, n.host.ID()), wake: make(chan struct{}, 1), foreign: map[peer.ID]time.Time{}}
	if err := d.book.load(); err != nil {
		n.log.Warn("starting without the remembered peers", "error", err.Error())
	}
	d.dht, err = dht.New(n.host, dht.Mode(dht.ModeServer), dht.ProtocolPrefix(n.names.prefix),
		dht.DisableAutoRefresh(), dht.DisableProviders(), dht.DisableValues())
	if err != nil {
		return nil, err
	}
	n.onClose(d.dht.Close)
	identified, err := n.host.EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
	if err != nil {
		return nil, err
	}
	n.spawn(func() {
		defer func() { _ = identified.Close() }()
		for {
			select {
			case <-n.ctx.Done():
				return
			case e := <-identified.Out():
				d.identified(e.(event.EvtPeerIdentificationCompleted))
			}
		}
	})
	return d, nil
}

// identified remembers a peer of this network, and refuses one of another.
func (d *discovery) identified(e event.EvtPeerIdentificationCompleted) {
	n := d.n
	if slices.Contains(e.Protocols, n.names.repair) {
		d.book.met(peer.AddrInfo{ID: e.Peer, Addrs: e.ListenAddrs})
		return
	}
	for _, p := range e.Protocols {
		if theirs, ok := networkOf(p); ok && theirs != n.cfg.NetworkID {
			refusal := fmt.Sprintf("peer %s has another genesis: its network id is %s, and ours is %s", e.Peer, theirs, n.cfg.NetworkID)
			d.book.shun(e.Peer)
			d.mu.Lock()
			repeated := d.refusal == refusal
			d.refusal, d.foreign[e.Peer] = refusal, time.Now()
			d.mu.Unlock()
			if !repeated {
				n.log.Warn("refusing a peer", "reason", refusal)
			}
			return
		}
	}
}

// Refusal describes the latest peer that came with another genesis, or is "".
func (n *Network) Refusal() string {
	n.discovery.mu.Lock()
	defer n.discovery.mu.Unlock()
	return n.discovery.refusal
}

// widen asks for more peers than usual. The two sides of a healed partition may each
// have enough peers, and would otherwise never meet again.
func (d *discovery) widen() { d.wider.Store(true) }

func (d *discovery) run() {
	n := d.n
	if n.cfg.MDNS {
		defer d.startMDNS()()
	}
	defer d.save()
	timer := time.NewTimer(0)
	defer timer.Stop()
	var upkept time.Time
	refreshed := time.Now()
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-d.wake:
		case <-timer.C:
		}
		now := time.Now()
		if now.Sub(upkept) >= upkeepPause {
			upkept = now
			d.trim(now)
			d.save()
		}
		if now.Sub(refreshed) >= refreshPause {
			refreshed = now
			d.dht.RefreshRoutingTable()
		}
		timer.Reset(time.Until(earliest(now.Add(upkeepPause), d.grow(now))))
	}
}

func (d *discovery) save() {
	if err := d.book.save(); err != nil {
		d.n.log.Warn("cannot remember peers", "error", err.Error())
	}
}

// grow dials what is lacking, and returns when it may next have something to do.
func (d *discovery) grow(now time.Time) time.Time {
	n := d.n
	neighbours := n.neighbours.all()
	have, outbound := d.book.count(n.host.Network(), neighbours)
	// Peers that this node chose are harder for an attacker to supply.
	lack := min(max(n.cfg.MinPeers-have, n.cfg.MinPeers/4-outbound), n.cfg.MaxPeers-have)
	wider := d.wider.Swap(false) && have < n.cfg.MaxPeers
	if wider {
		lack = max(lack, 2)
	}
	picked, next := d.book.pick(now, lack, wider || have < 2, func(p peer.ID) bool {
		return n.host.Network().Connectedness(p) == network.Connected || n.guard.banned(p)
	})
	for _, info := range picked {
		n.spawn(func() { d.dial(info) })
	}
	if lack <= 0 || len(neighbours) == 0 {
		return next
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.querying && !now.Before(d.queryAt) {
		d.querying = true
		n.spawn(func() { d.query(neighbours[mathrand.IntN(len(neighbours))]) })
	}
	if d.querying {
		return next
	}
	return earliest(next, d.queryAt)
}

func (d *discovery) dial(info peer.AddrInfo) {
	n := d.n
	// The book has pauses of its own; libp2p's grow to five minutes.
	if s, ok := n.host.Network().(*swarm.Swarm); ok {
		s.Backoff().Clear(info.ID)
	}
	ctx, cancel := context.WithTimeout(n.ctx, dialTimeout)
	defer cancel()
	err := n.host.Connect(ctx, info)
	if first := d.book.dialled(info.ID, err == nil); err != nil && n.ctx.Err() == nil {
		if first {
			n.log.Info("cannot reach a configured peer, and will keep trying", "peer", info.ID.String(), "error", err.Error())
		} else {
			n.log.Debug("cannot reach a peer", "peer", info.ID.String(), "error", err.Error())
		}
	}
	signal(d.wake)
}

func (d *discovery) query(p peer.ID) {
	ctx, cancel := context.WithTimeout(network.WithNoDial(d.n.ctx, "only neighbours are asked"), answerTimeout)
	defer cancel()
	news := false
	if messenger, err := dhtpb.NewProtocolMessenger(d.dht.MessageSender()); err == nil {
		// A failed query is one that brings nothing.
		found, _ := messenger.GetClosestPeers(ctx, p, peer.ID(rand.Text()))
		for _, info := range found[:min(len(found), d.dht.BucketSize())] {
			news = d.book.hear(*info) || news
		}
	}
	d.mu.Lock()
	if d.pause = min(max(2*d.pause, shortestPause), longestPause); news {
		d.pause = shortestPause
	}
	d.querying, d.queryAt = false, time.Now().Add(d.pause)
	d.mu.Unlock()
	signal(d.wake)
}

// trim closes the connections that are foreign, mute or too many. On an embedder's
// host they may serve other ends, so only mute ones of this network are touched.
func (d *discovery) trim(now time.Time) {
	n := d.n
	own := n.cfg.Host == nil
	d.mu.Lock()
	for p, since := range d.foreign {
		// The pause lets the other side learn why.
		if now.Sub(since) >= upkeepPause {
			if delete(d.foreign, p); own {
				n.disconnect(p)
			}
		}
	}
	d.mu.Unlock()

	neighbours, audience := n.neighbours.all(), n.neighbours.audience()
	var spare, meshed []peer.ID
	for _, p := range n.host.Network().Peers() {
		conns := n.host.Network().ConnsToPeer(p)
		if len(conns) == 0 {
			continue
		}
		switch age := now.Sub(conns[0].Stat().Opened); {
		case !slices.Contains(neighbours, p):
			ours, _ := n.host.Peerstore().SupportsProtocols(p, n.names.repair)
			if age > muteLimit && (len(ours) > 0 || own && !d.book.isRelay(p)) && !conns[0].Stat().Limited {
				n.disconnect(p)
			}
		case age < joinGrace || d.book.isStatic(p) || d.book.isRelay(p):
		case slices.Contains(audience, p) || conns[0].Stat().Direction == network.DirOutbound:
			meshed = append(meshed, p)
		default:
			spare = append(spare, p)
		}
	}
	if excess := len(neighbours) - n.cfg.MaxPeers; own && excess > 0 {
		// Newcomers still in their grace will be spare soon, so the mesh can wait for them.
		if len(meshed) > n.cfg.MaxPeers {
			spare = append(spare, meshed[n.cfg.MaxPeers:]...)
		}
		for _, p := range spare[:min(excess, len(spare))] {
			n.disconnect(p)
		}
	}
}
