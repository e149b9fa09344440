package testnet

import (
	"crypto/sha256"
	"maps"
	"sync"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// equivocators speak for two values as soon as any honest host comes to a step. Their
// engines have no key, and only relay.
type equivocators struct {
	hosts  []*host
	record *recorder

	mu     sync.Mutex // guards the rest
	spoken map[stepID]bool
	// pools holds the latest of each host.
	pools map[*host]*engine.Pool
}

func newEquivocators(n *Network, record *recorder) *equivocators {
	e := &equivocators{record: record, spoken: map[stepID]bool{}, pools: map[*host]*engine.Pool{}}
	for _, h := range n.hosts {
		if h.fault == Equivocate {
			e.hosts = append(e.hosts, h)
		}
	}
	return e
}

// hooks make the equivocators follow an honest host's attempts.
func (e *equivocators) hooks(h *host) (hooks engine.InstanceHooks) {
	if h.honest() && len(e.hosts) > 0 {
		hooks.Attempted = func(_ *consensus.Setup, c consensus.Claim, _ bool) { e.speak(e.pool(h), c) }
	}
	return hooks
}

// A poolWatcher is a host's network, which tells the equivocators of each of its pools.
type poolWatcher struct {
	tap
	liars *equivocators
}

func (e *equivocators) network(h *host) poolWatcher { return poolWatcher{e.record.tap(h), e} }

func (w poolWatcher) Attach(pool *engine.Pool) {
	w.liars.setPool(w.h, pool)
	w.tap.Attach(pool)
}

func (e *equivocators) setPool(h *host, pool *engine.Pool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.pools[h] = pool
}

func (e *equivocators) pool(h *host) *engine.Pool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.pools[h]
}

// speak follows an attempt in the pool's instance.
func (e *equivocators) speak(pool *engine.Pool, honest consensus.Claim) {
	setup := pool.Setup()
	// A second proposal would need a second block, which only an application can make.
	if setup.OnBlocks() && honest.Kind == consensus.Propose || !e.first(stepOf(setup, honest)) {
		return
	}
	for _, h := range e.hosts {
		drawer := consensus.Drawer{Setup: setup, Self: h.index, Prover: h.voter.Prover()}
		for _, c := range withRival(honest) {
			ticket, won := drawer.Draw(c)
			if !won {
				continue
			}
			// Its own pool keeps the ticket for repair. A ticket just drawn is valid.
			if own := e.pool(h); own != nil && own.Setup().Instance == setup.Instance {
				_, _ = own.Deliver(c, []consensus.Ticket{ticket.Ticket()})
			}
			e.record.tap(h).Multicast(pool, ticket)
		}
	}
}

func (e *equivocators) first(step stepID) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	spoken := e.spoken[step]
	maps.DeleteFunc(e.spoken, func(old stepID, _ bool) bool { return old.instance+8 < step.instance })
	e.spoken[step] = true
	return !spoken
}

// withRival returns a claim that contradicts c, if there is one, and then c.
func withRival(c consensus.Claim) []consensus.Claim {
	rival := c
	if bit, ok := c.Value.Bit(); ok {
		rival.Value = consensus.BitValue(1 - bit)
	} else if hash, ok := c.Value.Hash(); ok {
		rival.Value = consensus.HashValue(sha256.Sum256(hash[:]))
	} else {
		return []consensus.Claim{c}
	}
	return []consensus.Claim{rival, c}
}
