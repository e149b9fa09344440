package intake

import (
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
)

const (
	// resendPause is how long a submitted transaction waits before it is gossiped again.
	resendPause = 2 * time.Second
	// While blocks are over half full it is most likely waiting its turn, and sending
	// it again would add to the load that delays it.
	busyResendPause = 30 * time.Second
)

// Run drops what has waited too long, and sends again what gossip may have lost, until the
// chain stops. Call Connect first.
func (in *Intake) Run() {
	ticker := time.NewTicker(min(resendPause, max(in.cfg.TTL/2, time.Millisecond)))
	defer ticker.Stop()
	for {
		select {
		case <-in.cfg.Life.Done():
			return
		case <-ticker.C:
		}
		if in.cfg.Executor.BetweenBlocks(in.expire) != nil {
			return
		}
		in.resend()
	}
}

func (in *Intake) expire() {
	pool, ttl := in.cfg.Mempool, in.cfg.TTL
	pool.Remove(pool.AddedBefore(time.Now().Add(-ttl)), func(int) (app.Receipt, error) {
		return app.Receipt{}, fmt.Errorf("%w: the limit is %s", ErrExpired, ttl)
	})
}

func (in *Intake) resend() {
	now, tip, pause, room := time.Now(), in.cfg.Ledger.Tip(), resendPause, in.cfg.Rules.Genesis.Chain.MaxBlockSize
	if tip.Size > room/2 {
		pause = busyResendPause
	}
	// Only a block that came without it hints at a loss. To send again during a
	// stall would feed the congestion that may be its cause.
	pause = max(pause, now.Sub(tip.Reached))
	vouched, strangers := in.cfg.Mempool.Overdue(room, now.Add(-pause), now)
	gossip := in.gossip.Load()
	if len(vouched) > 0 {
		gossip.Send(vouched)
	}
	if gossip.Relay != nil && len(strangers) > 0 {
		gossip.Relay(strangers)
	}
}
