// Package tasks ties the goroutines of a network's parts to its life.
package tasks

import (
	"context"
	"sync"
	"time"
)

// A Group is the goroutines that Stop waits for.
type Group struct {
	ctx     context.Context
	cancel  context.CancelFunc
	mu      sync.Mutex // orders the start of a task against Stop
	running sync.WaitGroup
}

// New returns a group that runs until Stop.
func New() *Group {
	g := new(Group)
	g.ctx, g.cancel = context.WithCancel(context.Background())
	return g
}

// Context ends when Stop is called.
func (g *Group) Context() context.Context { return g.ctx }

// Stopping reports whether Stop has been called.
func (g *Group) Stopping() bool { return g.ctx.Err() != nil }

// Go runs the task in a goroutine of its own, and reports false if it is too late for that.
func (g *Group) Go(task func()) bool {
	if !g.begin() {
		return false
	}
	go func() {
		defer g.running.Done()
		task()
	}()
	return true
}

// Do is Go on the caller's goroutine.
func (g *Group) Do(task func()) bool {
	if !g.begin() {
		return false
	}
	defer g.running.Done()
	task()
	return true
}

func (g *Group) begin() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.Stopping() {
		return false
	}
	g.running.Add(1)
	return true
}

// Stop ends the context, and waits for the tasks.
func (g *Group) Stop() {
	g.mu.Lock()
	g.cancel()
	g.mu.Unlock()
	g.running.Wait()
}

// Sleep reports whether the time passed before ctx ended.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C:
		return true
	}
}

// A Signal wakes a loop. Those sent before it wakes count as one.
type Signal chan struct{}

// NewSignal returns one that is not pending.
func NewSignal() Signal { return make(Signal, 1) }

// Send never blocks.
func (s Signal) Send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Earliest takes the zero time to mean never.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
