package outsider

import (
	"context"
	"sync"
	"time"
)

// burst is how much unused time a pacer saves up.
const burst = 250 * time.Millisecond

// A pacer spaces out sends. Each is paid for by the wait before the next, so that one of
// any size can go at any rate.
type pacer struct {
	rate Rate

	mu   sync.Mutex
	free time.Time
}

// reserve returns how long the caller must wait before it sends.
func (p *pacer) reserve(messages, bytes int) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	if saved := now.Add(-burst); p.free.Before(saved) {
		p.free = saved
	}
	wait := p.free.Sub(now)
	p.free = p.free.Add(max(
		time.Duration(messages)*time.Second/time.Duration(p.rate.Messages),
		time.Duration(bytes)*time.Second/time.Duration(p.rate.Bytes)))
	return wait
}

func sleep(ctx context.Context, d time.Duration) error {
	if d > 0 {
		timer := time.NewTimer(d)
		defer timer.Stop()
		select {
		case <-ctx.Done():
		case <-timer.C:
		}
	}
	return ctx.Err()
}
