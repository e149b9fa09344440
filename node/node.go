package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/datadir"
	"github.com/tombola-bft/tombola/node/internal/attendance"
	"github.com/tombola-bft/tombola/p2p"
)

// ErrStopped is wrapped by the errors of calls to a node that has stopped.
var ErrStopped = errors.New("the node has stopped")

// A Node is one running peer. It is safe for concurrent use.
type Node struct {
	cfg     Config
	genesis *genesis.Genesis
	log     *slog.Logger
	started time.Time
	voter   *engine.Voter        // nil with no key
	witness engine.InstanceHooks // a test's
	signing signing

	dir     *datadir.Dir
	journal nodeJournal
	network *p2p.Network
	// The node has one of these two.
	agreements *agreements
	chain      *chain.Driver

	feed       feed
	metrics    *metrics
	health     health
	attendance *attendance.Register
	saveHalt   sync.Once

	ctx     context.Context
	cancel  context.CancelFunc
	mu      sync.Mutex // orders the start of a task against the end of ctx, and guards failure
	failure error
	tasks   sync.WaitGroup
	closers []func() error
	close   func() error
}

// Start opens the data folder, brings a chain's application up to date, joins the
// network and takes part until Close. ctx covers the start alone, in which replaying
// blocks can take long.
func Start(ctx context.Context, cfg Config) (*Node, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	n := &Node{cfg: cfg, genesis: cfg.Genesis, started: time.Now()}
	n.log, n.metrics, n.close = n.logger(logNode), newMetrics(n), sync.OnceValue(n.shutDown)
	n.attendance = attendance.New(n.genesis.Roster(), n.genesis.Setup(0).Committee)
	n.ctx, n.cancel = context.WithCancel(context.Background())
	if err := n.start(ctx); err != nil {
		_ = n.fail(err)
		return nil, n.Close()
	}
	// A node that has failed must not stay on the network as if it were well.
	context.AfterFunc(n.ctx, func() { _ = n.Close() })
	return n, nil
}

func (n *Node) start(ctx context.Context) (err error) {
	if err = n.makeVoter(); err != nil {
		return err
	}
	if err = n.openStorage(ctx); err != nil {
		return err
	}
	if n.chain != nil {
		n.signing.vetted.Store(uint64(n.chain.Height()))
	}
	if n.network, err = p2p.New(n.networkConfig()); err != nil {
		return err
	}
	n.onClose(n.network.Close)
	if registry := n.cfg.Metrics; registry != nil {
		if err = registry.Register(n.metrics); err != nil {
			return fmt.Errorf("registering metrics: %w", err)
		}
		n.onClose(func() error {
			registry.Unregister(n.metrics)
			return nil
		})
	}
	n.log.Info("started", "network", n.genesis.ID().String(), "protocol", string(n.protocol()), "addresses", fmt.Sprint(n.Addrs()))
	if n.chain != nil {
		n.holdUntilCaughtUp()
		n.spawn(n.runChain)
		n.spawn(n.recallAttendance)
	} else {
		if err = n.agreements.resume(); err != nil {
			return err
		}
		n.spawn(n.agreements.followPeers)
	}
	n.spawn(n.logHealthChanges)
	return nil
}

func (n *Node) networkConfig() p2p.Config {
	c := n.cfg.Network
	c.NetworkID, c.Logger, c.MaxBlockSize = n.genesis.ID(), n.logger(logP2P), n.genesis.Chain.MaxBlockSize
	c.PeerBook, c.Now = cmp.Or(c.PeerBook, n.dir.Path(peersFile)), n.cfg.now
	c.Archive, c.Sighted, c.Receive, c.Transactions = nil, nil, nil, nil
	switch n.protocol() {
	case eligibility.Chain:
		c.Archive = n.chain
		c.Receive = func(from peer.ID, trusted bool, run engine.TxRun) engine.TxRun {
			return n.chain.ReceiveFrom(chain.Source{Peer: string(from), Trusted: trusted}, run)
		}
	case eligibility.PhaseKing:
		c.Sighted = n.agreements.sighted
	default:
		c.Archive, c.Sighted = archive{n.agreements}, n.agreements.sighted
	}
	return c
}

// Genesis is that of the node's network. Do not change it.
func (n *Node) Genesis() *genesis.Genesis { return n.genesis }

// Addrs are where other nodes can dial this one, for their Bootstrap or Static.
func (n *Node) Addrs() []multiaddr.Multiaddr { return n.network.Addrs() }

// Run waits until ctx ends or the node fails, and then returns what Close does.
func (n *Node) Run(ctx context.Context) error {
	select {
	case <-ctx.Done():
	case <-n.ctx.Done():
	}
	return n.Close()
}

// Close stops the node, and leaves no goroutine, port or lock behind. If the node had
// stopped itself, as it does when its disk or its application fails, the error says
// why. Further calls return the same.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() (err error) {
	n.mu.Lock()
	n.cancel()
	n.mu.Unlock()
	n.tasks.Wait()
	for _, closer := range slices.Backward(n.closers) {
		err = errors.Join(err, closer())
	}
	n.feed.close()
	n.mu.Lock()
	defer n.mu.Unlock()
	return cmp.Or(n.failure, err)
}

func (n *Node) onClose(f func() error) { n.closers = append(n.closers, f) }

// fail stops the node because of err, and returns it.
func (n *Node) fail(err error) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.failure = cmp.Or(n.failure, err)
	n.cancel()
	return err
}

// stopped is nil while the node runs.
func (n *Node) stopped() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case n.failure != nil:
		return fmt.Errorf("%w: %w", ErrStopped, n.failure)
	case n.ctx.Err() != nil:
		return ErrStopped
	}
	return nil
}

// spawn starts a task that Close waits for, unless the node is stopping.
func (n *Node) spawn(task func()) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ctx.Err() == nil {
		n.tasks.Go(task)
	}
	return n.ctx.Err() == nil
}

func (n *Node) logger(subsystem string) *slog.Logger { return n.cfg.Logger.With("logger", subsystem) }

func (n *Node) protocol() eligibility.Protocol { return n.genesis.Protocol() }

func (n *Node) synchronous() bool {
	return n.protocol() == eligibility.Sync || n.protocol() == eligibility.PhaseKing
}
