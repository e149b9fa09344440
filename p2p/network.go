package p2p

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// A Network is one node's connection to its peers. It is safe for concurrent use.
type Network struct {
	cfg      Config
	log      *slog.Logger
	names    names
	host     host.Host
	counters counters

	guard        *guard
	neighbours   *neighbours
	gossip       *gossip
	relay        *relay
	catchUp      *catchUp
	transactions *transactions
	discovery    *discovery

	ctx     context.Context
	cancel  context.CancelFunc
	mu      sync.Mutex // orders the start of a task against Close
	tasks   sync.WaitGroup
	closers []func() error
	close   func() error
}

var _ engine.Network = (*Network)(nil)

// New joins the network. It returns once the node listens; peers come later.
func New(cfg Config) (*Network, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	n := &Network{cfg: cfg, log: cfg.Logger, names: namesOf(cfg.NetworkID), host: cfg.Host, neighbours: newNeighbours()}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.close = sync.OnceValue(n.shutDown)
	n.guard, n.relay, n.catchUp, n.transactions = newGuard(n), newRelay(n), newCatchUp(n), newTransactions(n)
	if err := n.start(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Network) start() (err error) {
	if n.host == nil {
		if n.host, err = newHost(&n.cfg, n.guard, &n.counters); err != nil {
			return fmt.Errorf("making the libp2p host: %w", err)
		}
		n.onClose(n.host.Close)
	}
	if n.discovery, err = newDiscovery(n); err != nil {
		return fmt.Errorf("starting discovery: %w", err)
	}
	n.gossip = &gossip{n: n}
	if err = n.gossip.start(); err != nil {
		return fmt.Errorf("starting GossipSub: %w", err)
	}
	n.host.SetStreamHandler(n.names.repair, n.serve)
	n.onClose(func() error {
		n.host.RemoveStreamHandler(n.names.repair)
		n.host.RemoveStreamHandler(n.names.gossip)
		return nil
	})
	if n.cfg.Host == nil {
		// One at a time: given several, libp2p is content if any of them works.
		for _, addr := range n.cfg.Listen {
			if err := n.host.Network().Listen(addr); err != nil {
				return fmt.Errorf("listening on %s: %w", addr, err)
			}
		}
	}
	n.spawn(n.relay.run)
	n.spawn(n.discovery.run)
	if n.cfg.Archive != nil || n.cfg.Sighted != nil {
		n.spawn(n.catchUp.run)
	}
	if n.cfg.Transactions != nil {
		n.spawn(n.transactions.run)
	}
	return nil
}

func (n *Network) onClose(f func() error) { n.closers = append(n.closers, f) }

// begin registers a task that Close waits for, unless Close has been called.
func (n *Network) begin() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ctx.Err() != nil {
		return false
	}
	n.tasks.Add(1)
	return true
}

func (n *Network) spawn(task func()) {
	if n.begin() {
		go func() {
			defer n.tasks.Done()
			task()
		}()
	}
}

// disconnect does not wait, as its callers include GossipSub's own loop.
func (n *Network) disconnect(p peer.ID) { n.spawn(func() { _ = n.host.Network().ClosePeer(p) }) }

// Close leaves the network. Once it returns, nothing in the Config is called again.
func (n *Network) Close() error { return n.close() }

func (n *Network) shutDown() (err error) {
	n.mu.Lock()
	n.cancel()
	n.mu.Unlock()
	n.tasks.Wait()
	for i := len(n.closers) - 1; i >= 0; i-- {
		err = errors.Join(err, n.closers[i]())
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
func (n *Network) Attach(pool *engine.Pool) { n.relay.attach(pool) }

// Retire lets the pool go, once peers that are a little behind have had time to use it.
func (n *Network) Retire(pool *engine.Pool) {
	n.relay.with(pool, func(s *session) { n.relay.retire(s) })
}

// Want fetches a block into the pool.
func (n *Network) Want(pool *engine.Pool, block consensus.Value) {
	n.relay.with(pool, func(s *session) { s.want(block) })
}

// Multicast sends the ticket to the whole mesh at once. The paper's adversary cannot
// take back what has been sent, so a node's own ticket never waits for a batch.
func (n *Network) Multicast(pool *engine.Pool, ticket consensus.Verified) {
	n.gossip.sendAll(groupOf(pool, ticket.Claim()), n.neighbours.audience(), frameOf(pool, ticket))
	n.relay.with(pool, (*session).progress) // an idle height is now one that can stall
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
