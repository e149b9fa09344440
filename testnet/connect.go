package testnet

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p"
)

const (
	mostPeers = 20
	// settledPeers is how many a host needs before the run may begin.
	settledPeers = 4
	// joiners is how many hosts may be looking for peers at once. With many more, dials
	// would time out while they wait for a core.
	joiners = 48

	// A host has bootstrapPeers of its own, since one for all would greet only some 30
	// strangers a second. With just one each, all of a host's peers would lie close together.
	bootstrapPeers = 2
	// Each is the one with the fewest peers of so many drawn, since a full host would let it go.
	bootstrapDraws = 2

	pollPause     = 10 * time.Millisecond
	progressPause = 200 * time.Millisecond
)

// connect starts the hosts. Each bootstraps from some that started before it.
func (n *Network) connect(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, n.cfg.Timeout, fmt.Errorf("the hosts had not all met after %s", n.cfg.Timeout))
	defer cancel()
	var err error
	if n.dialled, err = peersToDial(len(n.hosts)); err != nil {
		return err
	}
	if warning := n.cfg.Warning(); warning != "" {
		n.cfg.Logger.Warn(warning)
	}
	draws := rand.New(rand.NewPCG(n.cfg.Seed, 0))
	var reported time.Time
	var joining []*host
	for started := 0; ctx.Err() == nil; {
		if len(joining) == joiners || started == len(n.hosts) {
			joining = slices.DeleteFunc(joining, n.settled)
		}
		done := started == len(n.hosts) && len(joining) == 0 && n.connected()
		if done || time.Since(reported) >= progressPause {
			reported = time.Now()
			n.cfg.Progress(Progress{Stage: Connecting, Done: started - len(joining), Total: len(n.hosts)})
		}
		switch {
		case done:
			return nil
		case started < len(n.hosts) && len(joining) < joiners:
			if err := n.startHost(n.hosts[started], chooseBootstrap(n.hosts[:started], draws)); err != nil {
				return fmt.Errorf("starting host %d: %w", started, err)
			}
			joining = append(joining, n.hosts[started])
			started++
		default:
			pause(ctx, pollPause)
		}
	}
	return context.Cause(ctx)
}

func (n *Network) settled(h *host) bool {
	return len(h.net.Peers()) >= min(settledPeers, n.dialled, len(n.hosts)-1)
}

func chooseBootstrap(running []*host, draws *rand.Rand) (chosen []*host) {
	for len(chosen) < min(bootstrapPeers, len(running)) {
		drawn := make([]*host, bootstrapDraws)
		for i := range drawn {
			drawn[i] = running[draws.IntN(len(running))]
		}
		h := slices.MinFunc(drawn, func(a, b *host) int { return len(a.net.Peers()) - len(b.net.Peers()) })
		if !slices.Contains(chosen, h) {
			chosen = append(chosen, h)
		}
	}
	return chosen
}

func (n *Network) startHost(h *host, bootstrap []*host) (err error) {
	cfg := p2p.Config{
		NetworkID: n.setup.Network, Identity: n.secret("identity", int(h.index)),
		Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")},
		// Bootstrap peers do not count.
		MinPeers: max(1, min(n.dialled, len(n.hosts)-1)-len(bootstrap)), MaxPeers: mostPeers,
		Push: n.cfg.Push, Logger: n.cfg.Logger.With("node", h.index),
	}
	for _, b := range bootstrap {
		cfg.Bootstrap = append(cfg.Bootstrap, b.net.Addrs()...)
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
