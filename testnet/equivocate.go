package testnet

import (
	"crypto/sha256"
	"maps"
	"slices"
	"sync"

	"github.com/tombola-bft/tombola/chain"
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
	// pools holds the latest of each equivocator.
	pools  map[*host]*engine.Pool
	unsent map[*host][]unsentTicket
}

// An unsentTicket waits for its sender to come to the instance.
type unsentTicket struct {
	instance consensus.Instance
	consensus.Verified
}

func newEquivocators(n *Network, record *recorder) *equivocators {
	e := &equivocators{record: record, spoken: map[stepID]bool{}, pools: map[*host]*engine.Pool{}, unsent: map[*host][]unsentTicket{}}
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
		hooks.Attempted = func(instance *consensus.Setup, c consensus.Claim, _ bool) { e.speak(instance, c) }
	}
	return hooks
}

// network is the host's. An equivocator's also tells when it comes to an instance.
func (e *equivocators) network(h *host) chain.Network {
	if h.fault != Equivocate {
		return e.record.tap(h)
	}
	return equivocatorNetwork{e.record.tap(h), e}
}

type equivocatorNetwork struct {
	tap
	all *equivocators
}

func (n equivocatorNetwork) Attach(pool *engine.Pool) {
	n.tap.Attach(pool)
	n.all.setPool(n.h, pool)
}

func (e *equivocators) setPool(h *host, pool *engine.Pool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.pools[h] = pool
	e.flush(h)
}

// speak follows an honest attempt.
func (e *equivocators) speak(setup *consensus.Setup, honest consensus.Claim) {
	// A second proposal would need a second block, which only an application can make.
	if setup.OnBlocks() && honest.Kind == consensus.Propose || !e.first(stepOf(setup, honest)) {
		return
	}
	for _, h := range e.hosts {
		drawer := consensus.Drawer{Setup: setup, Self: h.index, Prover: h.voter.Prover()}
		for _, c := range withRival(honest) {
			if ticket, won := drawer.Draw(c); won {
				e.send(h, unsentTicket{setup.Instance, ticket})
			}
		}
	}
}

func (e *equivocators) send(h *host, t unsentTicket) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.unsent[h] = append(e.unsent[h], t)
	e.flush(h)
}

// flush sends the tickets of the host's instance, and keeps those of later ones. The
// caller holds the lock.
func (e *equivocators) flush(h *host) {
	pool := e.pools[h]
	if pool == nil {
		return
	}
	e.unsent[h] = slices.DeleteFunc(e.unsent[h], func(t unsentTicket) bool {
		if t.instance == pool.Setup().Instance {
			// The pool keeps the ticket for repair. A ticket just drawn is valid.
			_, _ = pool.Deliver(t.Claim(), []consensus.Ticket{t.Ticket()})
			e.record.tap(h).Multicast(pool, t.Verified)
		}
		return t.instance <= pool.Setup().Instance
	})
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
