package node

import (
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
)

// A node relays and learns the instances that its peers run, with no input of its
// own. It hears of them on a peer's word alone, so these bound what that can cost.
const (
	maxSightings       = 256
	sightingsPerSecond = 1000
	maxPassive         = 64
	// maxOpen also covers the instances that the node has joined on seeing a certificate.
	maxOpen = 1024

	// A passive instance is safe from eviction for this long. The tickets that came
	// with the sighting are counted well within the shorter time.
	unconfirmedGrace = 100 * time.Millisecond
	ticketedGrace    = time.Second
	// unconfirmedLife, and two steps more, is how long one stays open with no ticket.
	unconfirmedLife = 3 * time.Second
)

// A confirmation is a measure of what shows that an instance is real.
type confirmation uint8

const (
	unconfirmed confirmation = iota // nothing but a peer's word
	ticketed                        // a validator's ticket, though it may be a corrupt one's
	active                          // the node has an input, or takes part
)

// confirmation needs the lock of agreements.
func (in *instance) confirmation() (s confirmation) {
	if !in.input.IsZero() || in.resumed {
		return active
	}
	pool := in.engine.Pool()
	pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		if !held.Best().IsZero() || !held.Entry().IsZero() {
			s = active
		} else if len(held.Claims()) > 0 {
			s = ticketed
		}
	})
	return s
}

// sighted drops what it has no room for: peers go on telling of an open instance.
func (a *agreements) sighted(k consensus.Instance) {
	select {
	case a.sightings <- k:
	default:
	}
}

func (a *agreements) followPeers() {
	pace := rate.NewLimiter(sightingsPerSecond, maxSightings)
	sweep := time.NewTicker(time.Second)
	defer sweep.Stop()
	for pace.Wait(a.n.ctx) == nil {
		select {
		case <-a.n.ctx.Done():
		case <-sweep.C:
			a.expire()
		case k := <-a.sightings:
			a.follow(k)
		}
	}
}

func (a *agreements) follow(k consensus.Instance) {
	// Without an input phase-king has nothing to learn from.
	if a.n.protocol() == eligibility.PhaseKing || !a.mayHaveBegun(k) || a.n.synchronous() && time.Now().After(a.n.endOf(k)) {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.open[k] == nil && !a.store.Has(k) && a.makeRoom() {
		_, _ = a.start(k, consensus.Value{}) // Close reports the failure
	}
}

// mayHaveBegun reports whether honest peers could be running the instance, or have decided it.
func (a *agreements) mayHaveBegun(k consensus.Instance) bool {
	return a.checkRange(k) == nil && (!a.n.synchronous() || time.Until(a.n.genesis.StartOf(k)) < a.n.genesis.Slot)
}

// makeRoom reports whether another passive instance may open, and evicts the least
// believable one if that is what it takes. The caller holds the lock.
func (a *agreements) makeRoom() bool {
	if len(a.open) < maxPassive {
		return true
	}
	var victim *instance
	passive, lowest := 0, active
	for _, in := range a.open {
		s := in.confirmation()
		if s == active || in.evicted {
			continue
		}
		passive++
		if age := time.Since(in.opened); age < unconfirmedGrace || s == ticketed && age < ticketedGrace {
			continue
		}
		if s < lowest || s == lowest && in.opened.Before(victim.opened) {
			victim, lowest = in, s
		}
	}
	if passive < maxPassive && len(a.open) < maxOpen {
		return true
	}
	if victim != nil {
		a.evict(victim)
	}
	return victim != nil
}

func (a *agreements) expire() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, in := range a.open {
		if !in.evicted && time.Since(a.began(in)) > unconfirmedLife+2*a.n.genesis.Timing.Step && in.confirmation() == unconfirmed {
			a.evict(in)
		}
	}
}

// errEvicted reaches only a caller whose input came too late to count.
var errEvicted = fmt.Errorf("%w, and no peer is seen to run it", ErrTooLate)

func (a *agreements) evict(in *instance) {
	in.evicted = true
	in.stop(errEvicted)
	a.n.metrics.evicted.Inc()
}
