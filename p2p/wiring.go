package p2p

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/catchup"
	"github.com/tombola-bft/tombola/p2p/internal/discovery"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/gossip"
	"github.com/tombola-bft/tombola/p2p/internal/hosts"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tickets"
	"github.com/tombola-bft/tombola/p2p/internal/txs"
)

// sightingRates are how often peers may tell of an instance that the node does not run. Each
// can make it open one, in one of few places.
var sightingRates = peers.Rates{
	Friend:    peers.Limit{PerSecond: 1000, Burst: 1000},
	ByMerit:   peers.Limit{PerSecond: 2000, Burst: 2000},
	Stranger:  peers.Limit{PerSecond: 100, Burst: 256},
	Strangers: peers.Limit{PerSecond: 100, Burst: 256},
}

// assemble makes the parts. None of them hears from a peer until serve.
func (n *Network) assemble() (err error) {
	cfg := &n.cfg
	n.table = peers.NewTable(peers.Config{
		Static: idsAt(cfg.Static), Private: cfg.Private, Allow: cfg.Allow, Others: idsAt(slices.Concat(cfg.Bootstrap, cfg.Relays)),
		Closed: len(cfg.Allow) > 0 || cfg.NoDiscovery, MeritFriends: min(max(cfg.MaxPeers*3/4, 1), peers.MaxMeritFriends),
		Disconnect: n.disconnect, Changed: n.changed, Counters: &n.counters, Logger: cfg.Logger,
	})
	n.sightings = n.table.NewBudget(sightingRates)
	if err := n.makeHost(); err != nil {
		return fmt.Errorf("making the libp2p host: %w", err)
	}
	if n.discovery, err = discovery.New(discovery.Config{
		Host: n.host, Shared: cfg.Host != nil, NetworkID: cfg.NetworkID, Names: n.names,
		Bootstrap: peersAt(cfg.Bootstrap), Static: peersAt(cfg.Static), Relays: idsAt(cfg.Relays),
		NoDiscovery: cfg.NoDiscovery, MDNS: cfg.MDNS, Limits: n.limits, PeerBook: cfg.PeerBook,
		Table: n.table, Tasks: n.tasks, Logger: cfg.Logger,
	}); err != nil {
		return fmt.Errorf("starting discovery: %w", err)
	}
	n.onClose(n.discovery.Close)

	maxAnswer := cfg.MaxBlockSize + message.ReplyRoom
	scheduler := fetch.NewScheduler(fetch.Config{
		Host: n.host, Protocol: n.names.Repair, LaterProtocol: n.names.Sketches,
		MaxAnswer: maxAnswer, Table: n.table, Tasks: n.tasks, Logger: cfg.Logger,
	})
	n.fetch = scheduler
	n.txs = txs.New(txs.Config{
		Host: n.host, Protocol: n.names.Transactions, MaxTx: cfg.MaxBlockSize, Receive: cfg.Receive,
		Publish: func(notice message.Notice) { n.gossip.Publish(notice) },
		Fetch:   scheduler, Table: n.table, Tasks: n.tasks, Counters: &n.counters,
	})
	routing := gossip.Config{
		Host: n.host, Names: n.names, Table: n.table, Tasks: n.tasks, Counters: &n.counters,
		Frame: func(ctx context.Context, from peer.ID, group, metadata, parts []byte) {
			n.relay.Frame(ctx, from, group, metadata, parts)
		},
	}
	if cfg.Receive != nil {
		routing.Notice = n.txs.Notice
	}
	n.gossip = gossip.New(routing)
	n.archive = catchup.Archive{Store: cfg.Archive, Counters: &n.counters}
	n.relay = tickets.New(tickets.Config{
		Push: cfg.Push, Batch: cfg.Batch, MaxBlock: cmp.Or(cfg.MaxBlockSize, maxAnswer), MaxAnswer: maxAnswer,
		Sender: n.gossip, Archive: n.archive, Sighted: n.sighted, Isolated: n.discovery.SeekMorePeers,
		Connected: func(p peer.ID) bool { return n.host.Network().Connectedness(p) == network.Connected },
		Fetch:     scheduler, Table: n.table, Tasks: n.tasks, Counters: &n.counters,
	})
	n.catchUp = catchup.New(catchup.Config{
		Archive: n.archive, Pools: n.relay, Sighted: n.sighted, Now: cfg.Now, MaxAnswer: maxAnswer,
		Fetch: scheduler, Table: n.table, Tasks: n.tasks,
	})
	return nil
}

func (n *Network) makeHost() (err error) {
	cfg := &n.cfg
	if cfg.Host != nil {
		n.protect(nil, n.table.View().AllFriends())
		n.onClose(func() error {
			n.protect(n.table.View().AllFriends(), nil)
			return nil
		})
		return nil
	}
	if n.host, err = hosts.New(hosts.Config{
		Key: identityKey(cfg.Identity), Announce: cfg.Announce, Relays: peersAt(cfg.Relays),
		QUIC:        slices.ContainsFunc(slices.Concat(cfg.Listen, cfg.Bootstrap, cfg.Static, cfg.Relays), usesQUIC),
		PortMapping: cfg.PortMapping, HolePunching: cfg.HolePunching, RelayService: cfg.RelayService,
		MaxPeers: n.limits.For(discovery.DirectValidators).Max, Table: n.table, Bytes: n.counters.Bytes(),
	}); err == nil {
		n.onClose(n.host.Close)
	}
	return err
}

// serve opens the protocols to peers.
func (n *Network) serve() error {
	watcher := &network.NotifyBundle{
		ConnectedF: func(_ network.Network, c network.Conn) {
			n.table.Met(c.RemotePeer())
			n.discovery.Connected()
		},
		DisconnectedF: func(_ network.Network, c network.Conn) { n.table.Connections.Closed(c) },
	}
	n.host.Network().Notify(watcher)
	for _, p := range n.host.Network().Peers() {
		n.table.Met(p)
	}
	n.onClose(func() error {
		n.host.Network().StopNotify(watcher)
		for _, id := range [...]protocol.ID{n.names.Repair, n.names.Sketches, n.names.Transactions, n.names.Gossip, n.names.FirstGossip} {
			n.host.RemoveStreamHandler(id)
		}
		return nil
	})
	if n.cfg.Receive != nil {
		n.host.SetStreamHandler(n.names.Transactions, n.table.Guard(n.tasks, n.table.OneStreamPerPeer(n.txs.Serve)))
	}
	server := fetch.NewServer(n.table, n.answer, n.cfg.MaxBlockSize, &n.counters, n.cfg.Logger)
	n.host.SetStreamHandler(n.names.Repair, n.table.Guard(n.tasks, server.Serve))
	n.host.SetStreamHandler(n.names.Sketches, n.table.Guard(n.tasks, server.Serve))
	if err := n.gossip.Start(); err != nil {
		return fmt.Errorf("starting GossipSub: %w", err)
	}
	return nil
}

// answer gives each request to the part that has what it asks for.
func (n *Network) answer(p peer.ID, q message.Request) ([]byte, error) {
	pool := n.relay.Pool(q.Instance)
	switch {
	case q.Kind == message.AskSummary:
		n.catchUp.HandleSummary(p, q.Summary)
		return n.catchUp.Summary().Encode(), nil
	case q.Kind == message.AskSnapshot:
		if server, ok := n.cfg.Archive.(engine.SnapshotServer); ok {
			return server.AnswerSnapshotRequest(q.Snapshot)
		}
		return nil, nil
	case q.Kind == message.AskBundle:
		return n.txs.Bundle(q.Hash), nil
	case q.Kind == message.AskBlock || q.Kind == message.AskSketch || q.Kind == message.AskParts:
		return tickets.AnswerForBlock(pool, q)
	case q.Kind == message.AskRecords:
		return n.archive.Export(q.Instance, q.Count)
	case pool != nil && (!n.archive.Has(q.Instance) || !q.Whole && !n.archive.Has(q.Instance+1)):
		// To a peer that is only just behind, a few tickets are cheaper than the record.
		return tickets.Missing(pool, q).Encode()
	default:
		return n.archive.Export(q.Instance, message.MaxRecords)
	}
}

func (n *Network) changed(before, after *peers.View) {
	n.relay.Changed(before, after)
	n.catchUp.Changed(before, after)
	if n.cfg.Host != nil && !n.tasks.Stopping() {
		n.protect(before.AllFriends(), after.AllFriends())
	}
}

// protect keeps an embedder's connection manager from closing the connections to friends.
func (n *Network) protect(before, after []peer.ID) {
	for _, p := range peers.Added(before, after) {
		n.host.ConnManager().Protect(p, string(n.names.Prefix))
	}
	for _, p := range peers.Added(after, before) {
		n.host.ConnManager().Unprotect(p, string(n.names.Prefix))
	}
}

// disconnect does not wait, as its callers include GossipSub's own loop.
func (n *Network) disconnect(p peer.ID) { n.tasks.Go(func() { _ = n.host.Network().ClosePeer(p) }) }

func (n *Network) sighted(from peer.ID, instance consensus.Instance) {
	if n.cfg.Sighted != nil && n.sightings.Allow(from, 1) {
		n.cfg.Sighted(instance)
	}
}
