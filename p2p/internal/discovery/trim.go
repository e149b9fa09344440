package discovery

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p/internal/hosts"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	// joinGrace is how long a newcomer may stay on a full node, to ask for other peers.
	joinGrace = 2 * time.Second
	// joinTimeout is how long a peer may be connected without joining the topic.
	// GossipSub does not always reopen a stream that has failed.
	joinTimeout = 20 * time.Second
	// silentBackoff is the pause before a peer that gave nothing is tried again.
	silentBackoff = time.Minute
)

// A keepPriority orders the neighbours that a full node may let go, the first to go first.
type keepPriority uint8

const (
	silentInbound keepPriority = iota
	silentOutbound
	spare
	// The rest go only if they alone are too many. Newcomers in their grace will be spare soon.
	meshed
	friendPeer
)

type candidate struct {
	peer         peer.ID
	keepPriority keepPriority
}

// trim closes the connections that are of another network, never join the topic, bring
// nothing, or are too many. On an embedder's host they may serve other ends, so only those
// of this network that never join are touched.
func (d *Discovery) trim(now time.Time) {
	table, net := d.cfg.Table, d.cfg.Host.Network()
	d.dropForeign(now)
	view := table.View()
	probation := d.probation(view, now)
	excess, exploring := len(view.Neighbours)-d.limits().Max, len(view.Friends) < min(d.cfg.Limits.Min, wantedFriends)
	keepsNeighbours := d.cfg.Shared || excess <= 0 && (!exploring || !table.Active())
	var candidates []candidate
	for _, p := range net.Peers() {
		if keepsNeighbours && peers.In(view.Neighbours, p) {
			continue
		}
		conns := net.ConnsToPeer(p)
		if len(conns) == 0 {
			continue
		}
		stat, relay := conns[0].Stat(), slices.Contains(d.cfg.Relays, p)
		switch age := now.Sub(stat.Opened); {
		case !peers.In(view.Neighbours, p):
			ours, _ := d.cfg.Host.Peerstore().SupportsProtocols(p, d.cfg.Names.Repair)
			if age > joinTimeout && (len(ours) > 0 && table.Admits(p) || !d.cfg.Shared && !relay) && !stat.Limited {
				table.Disconnect(p)
			}
		case age >= joinGrace && !table.IsPinned(p) && !relay:
			candidates = append(candidates, candidate{p, d.keepPriorityOf(p, stat.Direction == network.DirOutbound, view, probation)})
		}
	}
	d.disconnectExcess(candidates, excess, exploring)
}

func (d *Discovery) dropForeign(now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for p, since := range d.foreign {
		// The pause lets the other side learn why.
		if now.Sub(since) >= maintenancePause {
			if delete(d.foreign, p); !d.cfg.Shared {
				d.cfg.Table.Disconnect(p)
			}
		}
	}
}

func (d *Discovery) keepPriorityOf(p peer.ID, dialled bool, view *peers.View, probation time.Duration) keepPriority {
	switch silent := d.cfg.Table.Silent(p, probation); {
	case view.IsFriend(p):
		return friendPeer
	case silent && dialled:
		return silentOutbound
	case silent:
		return silentInbound
	case dialled || peers.In(view.Audience, p):
		return meshed
	}
	return spare
}

// disconnectExcess drops the lowest first. A node that is looking for friends also drops the
// peers that it has tried in vain, beyond as many as it would have anyway.
func (d *Discovery) disconnectExcess(candidates []candidate, excess int, exploring bool) {
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.keepPriority, b.keepPriority) })
	tried := 0
	for i, c := range candidates {
		drop := i < excess && (c.keepPriority < meshed || len(candidates)-i > d.limits().Max)
		if c.keepPriority == silentOutbound {
			tried++
			if drop = drop || exploring && tried > d.cfg.Limits.Min; drop {
				d.book.backOff(c.peer, silentBackoff)
			}
		}
		if drop {
			d.cfg.Table.Disconnect(c.peer)
		}
	}
}

// evictStrangers keeps strangers' connections within their limit between two trims. The
// oldest from the busiest address go. To refuse the newest would let those who came first
// keep out all others.
func (d *Discovery) evictStrangers() {
	conns := d.cfg.Host.Network().Conns()
	limit := hosts.StrangerConnections(d.limits().Max)
	if d.cfg.Shared || len(conns) <= limit {
		return
	}
	view := d.cfg.Table.View()
	conns = slices.DeleteFunc(conns, func(c network.Conn) bool {
		return view.IsFriend(c.RemotePeer()) || c.Stat().Direction == network.DirOutbound || c.IsClosed()
	})
	slices.SortFunc(conns, func(a, b network.Conn) int { return a.Stat().Opened.Compare(b.Stat().Opened) })
	for len(conns) > limit {
		i := hosts.OldestOfBusiest(conns)
		_ = conns[i].CloseWithError(network.ConnResourceLimitExceeded)
		conns = slices.Delete(conns, i, i+1)
	}
}
