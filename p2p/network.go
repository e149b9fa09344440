package p2p

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/catchup"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/discovery"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/gossip"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
	"github.com/tombola-bft/tombola/p2p/internal/tickets"
	"github.com/tombola-bft/tombola/p2p/internal/txs"
)

// A Network is one node's connection to its peers. It is safe for concurrent use.
type Network struct {
	cfg      Config
	names    message.Names
	limits   discovery.Limits
	host     host.Host
	tasks    *tasks.Group
	counters counters.Set

	table     *peers.Table
	sightings *peers.Budget
	archive   catchup.Archive
	discovery *discovery.Discovery
	fetch     *fetch.Scheduler
	gossip    *gossip.Router
	relay     *tickets.Relay
	catchUp   *catchup.CatchUp
	txs       *txs.Gossip

	closers []func() error
	close   func() error
}

var (
	_ engine.Network   = (*Network)(nil)
	_ engine.Announcer = (*Network)(nil)
)

// New joins the network. It returns once the node listens; peers come later.
func New(cfg Config) (*Network, error) {
	limits := discovery.Limits{MinGrows: cfg.MinPeers == 0, MaxGrows: cfg.MaxPeers == 0}
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	limits.Min, limits.Max = cfg.MinPeers, cfg.MaxPeers
	n := &Network{cfg: cfg, limits: limits, names: message.NamesOf(cfg.NetworkID), host: cfg.Host, tasks: tasks.New()}
	n.close = sync.OnceValue(n.shutDown)
	if err := n.start(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Network) start() error {
	if err := n.assemble(); err != nil {
		return err
	}
	if err := n.serve(); err != nil {
		return err
	}
	if n.cfg.Host == nil {
		// One at a time: given several, libp2p is content if any of them works.
		for _, addr := range n.cfg.Listen {
			if err := n.host.Network().Listen(addr); err != nil {
				return fmt.Errorf("listening on %s: %w", addr, err)
			}
		}
	}
	n.tasks.Go(n.relay.Run)
	n.tasks.Go(n.discovery.Run)
	if n.cfg.Archive != nil || n.cfg.Sighted != nil {
		n.tasks.Go(n.catchUp.Run)
	}
	if n.cfg.Receive != nil {
		n.txs.Start()
	}
	return nil
}

func (n *Network) onClose(f func() error) { n.closers = append(n.closers, f) }

// Close leaves the network. Once it returns, nothing in the Config is called again.
func (n *Network) Close() error { return n.close() }

func (n *Network) shutDown() (err error) {
	n.tasks.Stop()
	for _, closer := range slices.Backward(n.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

// Host is the libp2p host.
func (n *Network) Host() host.Host { return n.host }

// Addrs are the addresses at which others can dial this node, each with its id.
func (n *Network) Addrs() []multiaddr.Multiaddr {
	addrs, _ := peer.AddrInfoToP2pAddrs(&peer.AddrInfo{ID: n.host.ID(), Addrs: n.host.Addrs()}) // a host's id is valid
	return addrs
}

// Attach starts filling the pool from peers and serving them from it.
func (n *Network) Attach(pool *engine.Pool) {
	n.discovery.Follow(pool.Setup())
	n.relay.Attach(pool)
}

// Gather starts filling the shortlist from peers.
func (n *Network) Gather(list *engine.Shortlist) <-chan struct{} { return n.relay.Gather(list) }

// Announce sends the candidacy to every neighbour at once.
func (n *Network) Announce(list *engine.Shortlist, own consensus.Candidate) {
	n.relay.Announce(list, own)
}

// Retire lets the pool go, once peers that are a little behind have had time to use it.
func (n *Network) Retire(pool *engine.Pool) { n.relay.Retire(pool) }

// Want fetches a block into the pool.
func (n *Network) Want(pool *engine.Pool, block consensus.Value) { n.relay.Want(pool, block) }

// Multicast sends the ticket to every neighbour at once.
func (n *Network) Multicast(pool *engine.Pool, ticket consensus.Verified) {
	n.relay.Multicast(pool, ticket)
}

// SendTransactions gossips transactions, which the caller must not change
// afterwards. It never blocks. Delivery is not promised: send again what stays pending.
func (n *Network) SendTransactions(txs [][]byte) { n.txs.Send(engine.TxRun{Txs: txs}, true) }

// RelayTransactions is SendTransactions for a run that follows another, or that came from
// strangers and so is not trusted.
func (n *Network) RelayTransactions(run engine.TxRun, trusted bool) { n.txs.Send(run, trusted) }

// Ahead is the highest instance that a friend claims to have decided, or any neighbour
// until a friend has been heard. Nothing proves the claim, but a peer that fails to back it
// is soon disregarded.
func (n *Network) Ahead() consensus.Instance { return n.catchUp.Ahead() }

// Lagging counts the neighbours that have not claimed to hold an instance, and asks them anew.
// Call it at most once a second.
func (n *Network) Lagging(instance consensus.Instance) int { return n.catchUp.Lagging(instance) }

// MostAreAhead reports whether over half of the friends, or with none the neighbours, claim more
// than this node has.
func (n *Network) MostAreAhead() bool { return n.catchUp.MostAreAhead() }

// OldestOnOffer is the lowest height that any peer that is ahead claims to hold, or 0.
func (n *Network) OldestOnOffer() consensus.Instance { return n.catchUp.OldestOnOffer() }

// Refusal describes the latest peer that came with another genesis, or is "".
func (n *Network) Refusal() string { return n.discovery.Refusal() }
