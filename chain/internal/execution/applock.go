package execution

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/internal/lifecycle"
)

// maxDeferrals is how often a client lets consensus go first, which on a chain with no
// pause between blocks might otherwise be for ever.
const maxDeferrals = 8

// An appLock is held for each call that the application takes in turn. One can stop waiting for it, it is
// passed on in order, and clients give way to consensus.
type appLock struct {
	life *lifecycle.Life
	held chan struct{}
	// urgent counts the calls of consensus that wait.
	urgent atomic.Int32
	// outage is closed while the application has to be started again. Only the holder ends one.
	outage atomic.Pointer[chan struct{}]
	// beginning keeps two calls that fail at once from both closing it.
	beginning sync.Mutex
}

// newAppLock begins in an outage, as the application has yet to start.
func newAppLock(life *lifecycle.Life) *appLock {
	l := &appLock{life: life, held: make(chan struct{}, 1)}
	l.endOutage()
	l.beginOutage()
	return l
}

// lockForConsensus goes ahead of clients, and waits out an outage.
func (l *appLock) lockForConsensus(ctx context.Context) error {
	l.urgent.Add(1)
	defer l.urgent.Add(-1)
	return l.lock(ctx, nil)
}

// lockForClient gives way to consensus, and does not wait for the application to restart.
func (l *appLock) lockForClient(ctx context.Context) error {
	for deferrals := 0; ; deferrals++ {
		if err := l.lock(ctx, *l.outage.Load()); err != nil {
			return err
		}
		outage := l.inOutage()
		if !outage && (l.urgent.Load() == 0 || deferrals == maxDeferrals) {
			return nil
		}
		if l.unlock(); outage {
			return app.ErrInterrupted
		}
	}
}

func (l *appLock) lock(ctx context.Context, outage <-chan struct{}) error {
	select {
	case l.held <- struct{}{}:
		if err := l.life.Err(); err != nil {
			l.unlock()
			return err
		}
		return nil
	case <-outage:
		return cmp.Or(l.life.Err(), app.ErrInterrupted)
	case <-ctx.Done():
		return ctx.Err()
	case <-l.life.Done():
		return l.life.Err()
	}
}

func (l *appLock) unlock() { <-l.held }

// drain waits for the holder, even after the life has ended.
func (l *appLock) drain() {
	l.held <- struct{}{}
	l.unlock()
}

// beginOutage reports whether it is a new one.
func (l *appLock) beginOutage() bool {
	l.beginning.Lock()
	defer l.beginning.Unlock()
	if l.inOutage() {
		return false
	}
	close(*l.outage.Load())
	return true
}

func (l *appLock) endOutage() { l.outage.Store(new(make(chan struct{}))) }

func (l *appLock) inOutage() bool {
	select {
	case <-*l.outage.Load():
		return true
	default:
		return false
	}
}
