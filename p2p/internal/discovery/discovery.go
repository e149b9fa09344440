// Package discovery decides whom a node is connected to. It dials static peers, finds
// others through bootstrap peers, a DHT and mDNS, and lets strangers go when there are too
// many or they give nothing. It reads the table of peers, and no message of consensus.
package discovery

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

const (
	dialTimeout      = 10 * time.Second
	maintenancePause = time.Second
	// foreignBackoff is the pause before a peer with another genesis is tried again.
	foreignBackoff = 10 * time.Second

	// A node with fewer than wantedFriends tries other peers, however many it has.
	wantedFriends = 4
	// A peer has longProbation to bring a ticket first, or shortProbation while the node is
	// stalled or next to friendless.
	longProbation  = 30 * time.Second
	shortProbation = 3 * time.Second
	isolatedFor    = 20 * time.Second
)

// Config assembles a Discovery. The fields that p2p.Config has too mean the same.
type Config struct {
	Host host.Host
	// Shared says that the host is an embedder's, whose connections may serve other ends.
	Shared    bool
	NetworkID consensus.Hash
	Names     message.Names

	Bootstrap, Static []peer.AddrInfo
	Relays            []peer.ID
	NoDiscovery, MDNS bool
	Limits            Limits
	PeerBook          string

	Table  *peers.Table
	Tasks  *tasks.Group
	Logger *slog.Logger
}

// A Discovery keeps the node within its limits. It is safe for concurrent use.
type Discovery struct {
	cfg       Config
	book      *book
	walker    *walker // nil with NoDiscovery
	wake      tasks.Signal
	connected tasks.Signal
	// validators is how many the node should be connected to, or 0.
	validators atomic.Int32

	mu            sync.Mutex // guards the rest, and is held around no call
	refusal       string
	foreign       map[peer.ID]time.Time // since when
	seekMore      bool
	isolatedUntil time.Time // until when
}

// New returns one that answers the DHT, and has yet to dial.
func New(cfg Config) (d *Discovery, err error) {
	if cfg.NoDiscovery {
		cfg.PeerBook = ""
	}
	d = &Discovery{
		cfg: cfg, book: newBook(cfg.PeerBook, cfg.Host.ID(), cfg.Bootstrap, cfg.Static, cfg.Table.IsFriend),
		wake: tasks.NewSignal(), connected: tasks.NewSignal(), foreign: map[peer.ID]time.Time{},
	}
	if err := d.book.load(); err != nil {
		cfg.Logger.Warn("starting without the remembered peers", "error", err.Error())
	}
	identified, err := cfg.Host.EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
	if err != nil {
		return nil, err
	}
	if !cfg.NoDiscovery {
		if d.walker, err = newWalker(&d.cfg, d.book, d.wake); err != nil {
			return nil, errors.Join(err, identified.Close())
		}
	}
	cfg.Tasks.Go(func() {
		defer func() { _ = identified.Close() }()
		for {
			select {
			case <-cfg.Tasks.Context().Done():
				return
			case e := <-identified.Out():
				d.identified(e.(event.EvtPeerIdentificationCompleted))
			}
		}
	})
	return d, nil
}

// Close stops the DHT, once the tasks have stopped.
func (d *Discovery) Close() error {
	if d.walker == nil {
		return nil
	}
	return d.walker.close()
}

// identified remembers a peer of this network, and refuses one of another.
func (d *Discovery) identified(e event.EvtPeerIdentificationCompleted) {
	if d.walker != nil {
		d.walker.met(e.Conn)
	}
	if slices.Contains(e.Protocols, d.cfg.Names.Repair) {
		d.book.identify(e.Peer)
		if !d.cfg.NoDiscovery && d.cfg.Table.Admits(e.Peer) {
			d.book.markConnected(peer.AddrInfo{ID: e.Peer, Addrs: e.ListenAddrs})
		}
		return
	}
	for _, p := range e.Protocols {
		if theirs, ok := message.NetworkOf(p); ok && theirs != d.cfg.NetworkID {
			refusal := fmt.Sprintf("peer %s has another genesis: its network id is %s, and ours is %s", e.Peer, theirs, d.cfg.NetworkID)
			d.book.backOff(e.Peer, foreignBackoff)
			d.mu.Lock()
			repeated := d.refusal == refusal
			d.refusal, d.foreign[e.Peer] = refusal, time.Now()
			d.mu.Unlock()
			if !repeated {
				d.cfg.Logger.Warn("refusing a peer", "reason", refusal)
			}
			return
		}
	}
}

// Refusal describes the latest peer that came with another genesis, or is "".
func (d *Discovery) Refusal() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.refusal
}

// SeekMorePeers asks for more peers than usual. The two sides of a healed partition may each
// have enough peers, and would otherwise never meet again.
func (d *Discovery) SeekMorePeers() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.seekMore, d.isolatedUntil = true, time.Now().Add(isolatedFor)
}

// Connected tells of a new connection. It does not block.
func (d *Discovery) Connected() { d.connected.Send() }

// Run works until the tasks stop.
func (d *Discovery) Run() {
	if d.cfg.MDNS {
		defer d.startMDNS()()
	}
	defer d.save()
	timer := time.NewTimer(0)
	defer timer.Stop()
	var maintained time.Time
	for {
		select {
		case <-d.cfg.Tasks.Context().Done():
			return
		case <-d.connected:
			d.evictStrangers()
			continue
		case <-d.wake:
		case <-timer.C:
		}
		now := time.Now()
		if now.Sub(maintained) >= maintenancePause {
			maintained = now
			d.trim(now)
			d.save()
			if d.walker != nil {
				d.walker.refill(d.cfg.Table.View())
			}
		}
		timer.Reset(time.Until(tasks.Earliest(now.Add(maintenancePause), d.dialMore(now))))
	}
}

func (d *Discovery) save() {
	if err := d.book.save(); err != nil {
		d.cfg.Logger.Warn("cannot remember peers", "error", err.Error())
	}
}

// probation is how long a neighbour has to show its worth.
func (d *Discovery) probation(view *peers.View, now time.Time) time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	if now.Before(d.isolatedUntil) || len(view.Friends) < min(2, d.cfg.Limits.Min) {
		return shortProbation
	}
	return longProbation
}

// A peerCount counts the neighbours, and the peers just dialled that will be in a few round
// trips. It leaves out bootstrap peers, which may let the node go when they are full.
type peerCount struct {
	all, outbound int
	// silent have failed their probation, and onProbation were dialled and have time left.
	silent, onProbation int
}

func (d *Discovery) count(view *peers.View, now time.Time) (c peerCount) {
	net, probation := d.cfg.Host.Network(), d.probation(view, now)
	for _, p := range net.Peers() {
		e, known := d.book.lookup(p)
		conns := net.ConnsToPeer(p)
		if len(conns) == 0 || e.bootstrap && !e.static {
			continue
		}
		stat := conns[0].Stat()
		dialled := stat.Direction == network.DirOutbound
		if !peers.In(view.Neighbours, p) && (!dialled || !known || e.dialling || now.Sub(stat.Opened) >= dialTimeout) {
			continue
		}
		if c.all++; dialled {
			c.outbound++
		}
		switch {
		case view.IsFriend(p):
		case d.cfg.Table.Silent(p, probation):
			c.silent++
		case dialled:
			c.onProbation++
		}
	}
	return c
}

// dialMore dials what is lacking, and returns when it may next have something to do.
func (d *Discovery) dialMore(now time.Time) time.Time {
	table := d.cfg.Table
	view := table.View()
	have, limits := d.count(view, now), d.limits()
	// Peers that this node chose are harder for an attacker to supply.
	lack := min(max(limits.Min-have.all, d.cfg.Limits.Min/4-have.outbound), limits.Max-have.all)
	room := limits.Max - have.all + have.silent
	d.mu.Lock()
	seekMore := d.seekMore && room > 0
	d.seekMore = false
	d.mu.Unlock()
	if seekMore {
		lack = max(lack, 2)
	}
	friendless := min(d.cfg.Limits.Min, wantedFriends) - len(view.Friends)
	exploring := friendless > 0 && table.Active()
	if exploring {
		lack = max(lack, min(friendless-have.onProbation, room))
	}
	picked, next := d.book.pick(now, lack, seekMore || have.all < 2 || exploring && len(view.Friends) < 2, func(p peer.ID) bool {
		return d.cfg.Host.Network().Connectedness(p) == network.Connected || !table.Admits(p)
	})
	for _, info := range picked {
		d.cfg.Tasks.Go(func() { d.dial(info) })
	}
	if d.walker == nil {
		return next
	}
	d.walker.refresh(now)
	if lack <= 0 {
		return next
	}
	return tasks.Earliest(next, d.walker.step(view, exploring || seekMore, now))
}

func (d *Discovery) dial(info peer.AddrInfo) {
	// The book has pauses of its own; libp2p's grow to five minutes.
	if s, ok := d.cfg.Host.Network().(*swarm.Swarm); ok {
		s.Backoff().Clear(info.ID)
	}
	ctx, cancel := context.WithTimeout(d.cfg.Tasks.Context(), dialTimeout)
	defer cancel()
	err := d.cfg.Host.Connect(ctx, info)
	defer d.wake.Send()
	if d.learnFrom(info.ID, err) {
		return
	}
	if first := d.book.dialled(info.ID, err == nil); err != nil && !d.cfg.Tasks.Stopping() {
		reason := strings.ReplaceAll(err.Error(), info.ID.String(), nameOf(info.ID))
		if first {
			d.cfg.Logger.Info("cannot reach a configured peer, and will keep trying", "peer", nameOf(info.ID), "error", reason)
		} else {
			d.cfg.Logger.Debug("cannot reach a peer", "peer", nameOf(info.ID), "error", reason)
		}
	}
}
