package testnet

import (
	"context"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p"
)

const (
	// Both ends of a connection take a file descriptor of this process, so the hosts
	// keep fewer peers than real ones do.
	wantedPeers = 6
	mostPeers   = 16
	// settledPeers is how many a host needs before the run may begin.
	settledPeers = 4
	// joiners is how many hosts may be looking for peers at once. All at once would
	// overrun the bootstrap host.
	joiners = 48

	pollPause     = 10 * time.Millisecond
	progressPause = 200 * time.Millisecond
)

// connect starts the hosts. Host 0 is the bootstrap peer of the others.
func (n *Network) connect(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, n.cfg.Timeout, fmt.Errorf("the hosts had not all met after %s", n.cfg.Timeout))
	defer cancel()
	var bootstrap []multiaddr.Multiaddr
	var reported time.Time
	started, settled := 0, 0 // hosts settle roughly in the order in which they start
	for ctx.Err() == nil {
		for settled < started && len(n.hosts[settled].net.Peers()) >= min(settledPeers, len(n.hosts)-1) {
			settled++
		}
		done := settled == len(n.hosts) && n.connected()
		if done || time.Since(reported) >= progressPause {
			reported = time.Now()
			n.cfg.Progress(Progress{Stage: Connecting, Done: settled, Total: len(n.hosts)})
		}
		switch {
		case done:
			return nil
		case started < len(n.hosts) && started-settled < joiners:
			if err := n.startHost(n.hosts[started], bootstrap); err != nil {
				return fmt.Errorf("starting host %d: %w", started, err)
			}
			bootstrap = n.hosts[0].net.Addrs()
			started++
		default:
			pause(ctx, pollPause)
		}
	}
	return context.Cause(ctx)
}

func (n *Network) startHost(h *host, bootstrap []multiaddr.Multiaddr) (err error) {
	cfg := p2p.Config{
		NetworkID: n.setup.Network, Identity: n.secret("identity", int(h.index)),
		Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}, Bootstrap: bootstrap,
		// The bootstrap peer does not count.
		MinPeers: max(1, min(wantedPeers, len(n.hosts)-2)), MaxPeers: mostPeers,
		Push: n.cfg.Push, Logger: n.cfg.Logger.With("node", h.index),
	}
	if h.chain != nil {
		cfg.Archive, cfg.MaxBlockSize = h.chain, n.sharedChain.genesis.Chain.MaxBlockSize
		cfg.Receive = func(from peer.ID, trusted bool, run engine.TxRun) engine.TxRun {
			return h.chain.ReceiveFrom(chain.Source{Peer: string(from), Trusted: trusted}, run)
		}
	}
	h.net, err = p2p.New(cfg)
	return err
}

// connected reports whether the mesh leads from the last host to every other.
func (n *Network) connected() bool {
	unseen := make(map[peer.ID]*host, len(n.hosts))
	for _, h := range n.hosts[:len(n.hosts)-1] {
		unseen[h.net.Host().ID()] = h
	}
	for queue := []*host{n.hosts[len(n.hosts)-1]}; len(queue) > 0; queue = queue[1:] {
		for _, p := range queue[0].net.Peers() {
			if h := unseen[p.ID]; h != nil && p.Mesh {
				delete(unseen, p.ID)
				queue = append(queue, h)
			}
		}
	}
	return len(unseen) == 0
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
