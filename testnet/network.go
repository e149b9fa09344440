package testnet

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p"
)

// A Network is a set of connected hosts. Use it from one goroutine at a time.
type Network struct {
	cfg         Config
	setup       consensus.Setup // of the latest instance
	hosts       []*host
	dialled     int          // peers, by each host
	sharedChain *sharedChain // nil outside a chain
}

type host struct {
	index  keys.Index
	fault  Fault // "" if it is honest
	voter  *engine.Voter
	proofs eligibility.Verifier
	net    *p2p.Network
	chain  *chain.Driver
}

func (h *host) honest() bool { return h.fault == "" }

// Run starts a testnet, calls [Network.Run], and stops it.
func Run(ctx context.Context, cfg Config) (*Result, error) {
	n, err := Start(ctx, cfg)
	if err != nil {
		return nil, err
	}
	result, err := n.Run(ctx)
	return result, errors.Join(err, n.Close())
}

// Run is [Network.Agree] on Config.Inputs, or in a chain [Network.MakeBlocks] on Config.Blocks.
func (n *Network) Run(ctx context.Context) (*Result, error) {
	if n.sharedChain != nil {
		return n.MakeBlocks(ctx, n.cfg.Blocks)
	}
	return n.Agree(ctx, n.cfg.Inputs)
}

// Start makes the hosts, and returns once they have found each other. Close the
// network when you are done with it.
func Start(ctx context.Context, cfg Config) (*Network, error) {
	committee, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	n := &Network{cfg: cfg}
	members := make([]keys.Member, cfg.Nodes)
	for i := range members {
		h := &host{index: keys.Index(i), proofs: cfg.Lottery.NewVerifier()}
		if h.voter = engine.NewVoter(cfg.Lottery, n.secret("lottery", i)); i >= cfg.Nodes-cfg.Faulty {
			h.fault = cfg.Fault
		}
		n.hosts, members[i] = append(n.hosts, h), keys.Member{Key: h.voter.Key(), Stake: 1}
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	roster, err := keys.NewRoster(members)
	if err != nil {
		return nil, err
	}
	step := cmp.Or(cfg.Step, fitStep(cfg.Lottery, committee))
	n.setup = consensus.Setup{
		Network: sha256.Sum256(fmt.Appendf(nil, "tombola/testnet/1 %s %v %x", cfg.Lottery.Name(), committee, roster.Hash())),
		Roster:  roster, Committee: committee, Lottery: cfg.Lottery,
		Timing:    consensus.Timing{Step: step, Cap: max(step, 30*time.Second)},
		Broadcast: cfg.Broadcast, Sender: cfg.Sender,
	}
	if n.setup.OnBlocks() {
		err = n.openChain(ctx)
	}
	if err == nil {
		err = n.connect(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Network) secret(use string, node int) keys.Secret {
	return keys.FromSeed(sha256.Sum256(fmt.Appendf(nil, "tombola/testnet/1 %d %s %d", n.cfg.Seed, use, node)))
}

// Committee is the one that the network was sized for.
func (n *Network) Committee() eligibility.Committee { return n.setup.Committee }

// Close stops every host.
func (n *Network) Close() error {
	if l := n.sharedChain; l != nil && l.stop != nil {
		l.stop()
		l.running.Wait()
	}
	errs := make([]error, len(n.hosts))
	var closing sync.WaitGroup
	for i, h := range n.hosts {
		closing.Go(func() { errs[i] = h.close() })
	}
	closing.Wait()
	return errors.Join(errs...)
}

// close ends the network first, since it calls the chain.
func (h *host) close() (err error) {
	if h.net != nil {
		err = h.net.Close()
	}
	if h.chain != nil {
		err = errors.Join(err, h.chain.Close())
	}
	return err
}
