package intake

import (
	"fmt"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/consensus"
)

const (
	// resendPause is how long a submitted transaction waits before it is gossiped again.
	resendPause = 2 * time.Second
	// While blocks are over half full it is most likely waiting its turn, and sending
	// it again would add to the load that delays it.
	busyResendPause = 30 * time.Second
	// strandedTime is how long a transaction may wait for a missing one, while room is short.
	strandedTime = 10 * time.Second
)

// Run sends barriers, drops what has waited too long, and sends again what gossip may have
// lost, until the chain stops. Call Connect first.
func (in *Intake) Run() {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(in.sendBarriers)
	tasks.Go(in.watchForFreezes)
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
	expired := fmt.Errorf("%w: the limit is %s", ErrExpired, ttl)
	pool.Drop(pool.AddedBefore(time.Now().Add(-ttl)), func(int) error { return expired })
	pool.Drop(pool.Sweep(time.Now().Add(-strandedTime)), func(int) error { return errStranded })
}

func (in *Intake) resend() {
	now, tip, pause, room := time.Now(), in.cfg.Ledger.Tip(), resendPause, in.cfg.Rules.Genesis.Chain.MaxBlockSize
	if tip.Size > room/2 {
		pause = busyResendPause
	}
	// Only a block that came without it hints at a loss. To send again during a
	// stall would feed the congestion that may be its cause.
	resting := tip.Settled && in.cfg.Rules.Genesis.Chain.EmptyBlockInterval > 0
	if resting {
		pause = in.waking.pause(tip.Height)
	} else {
		pause = max(pause, now.Sub(tip.Reached))
	}
	vouched, strangers := in.cfg.Mempool.Overdue(room, now.Add(-pause), now)
	if resting && len(vouched)+len(strangers) > 0 {
		in.waking.slow()
	}
	gossip := *in.gossip.Load()
	for _, run := range vouched {
		gossip(run, true)
	}
	for _, run := range strangers {
		gossip(run, false)
	}
}

// A backoff paces the resending at a tip after which the chain may rest. No block will come
// without the transaction, and a loss cannot be told from a stall.
type backoff struct {
	tip  consensus.Instance
	next time.Duration
}

func (b *backoff) pause(tip consensus.Instance) time.Duration {
	if tip != b.tip {
		*b = backoff{tip, resendPause}
	}
	return b.next
}

func (b *backoff) slow() { b.next = min(2*b.next, busyResendPause) }

var errStranded = fmt.Errorf("%w, and the transaction follows one that has not come", mempool.ErrFull)
