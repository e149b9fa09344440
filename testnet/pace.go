package testnet

import (
	"context"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus/engine"
)

// A pacer is a clock that the hosts share, and that moves only when it is told to.
type pacer struct {
	mu      sync.Mutex
	now     time.Duration
	tick    chan struct{} // closed and replaced by each set
	running map[*pacedClock]bool
	// stirring are the engines that have yet to act on the latest tick.
	stirring map[*pacedClock]bool
	still    chan struct{}
}

// A pacedClock is one engine's view of the pacer.
type pacedClock struct {
	*pacer
	seen     chan struct{} // the tick that was current when the engine last woke
	deadline time.Duration
}

func newPacer() *pacer {
	return &pacer{tick: make(chan struct{}), running: map[*pacedClock]bool{}, stirring: map[*pacedClock]bool{}, still: make(chan struct{}, 1)}
}

func (p *pacer) newClock() *pacedClock {
	c := &pacedClock{pacer: p}
	p.running[c] = true
	return c
}

// set moves the clock, waits until every engine has done what is then due, and
// returns the earliest of their deadlines.
func (p *pacer) set(ctx context.Context, now time.Duration) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	close(p.tick)
	p.now, p.tick = now, make(chan struct{})
	for c := range p.running {
		p.stirring[c] = true
	}
	for len(p.stirring) > 0 && ctx.Err() == nil {
		p.mu.Unlock()
		select {
		case <-p.still:
		case <-ctx.Done():
		}
		p.mu.Lock()
	}
	next := engine.Never
	for c := range p.running {
		next = min(next, c.deadline)
	}
	return next
}

func (p *pacer) Now() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.now
}

func (c *pacedClock) Wait(ctx context.Context, deadline time.Duration, wake <-chan struct{}) {
	c.mu.Lock()
	tick := c.tick
	// An engine that began its step before the tick must take another.
	current := c.seen == tick && deadline > c.now
	if c.deadline, c.seen = deadline, tick; current {
		c.settle()
	}
	c.mu.Unlock()
	if current {
		select {
		case <-tick:
		case <-wake:
		case <-ctx.Done():
		}
	}
}

// stop tells that the engine will wait no more.
func (c *pacedClock) stop() {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.running, c)
	c.settle()
}

func (c *pacedClock) settle() {
	if delete(c.stirring, c); len(c.stirring) == 0 {
		select {
		case c.still <- struct{}{}:
		default:
		}
	}
}
