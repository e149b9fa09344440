package intake

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
)

// thawTime is how long a node takes nothing after a freeze. By then it has read what had piled
// up in its sockets.
const thawTime = 3 * time.Second

var errThawing = fmt.Errorf("%w: this node has been frozen, and a request may be too old to be safe; send it again", app.ErrInterrupted)

// A freezeWatch notices that the process has stood still, as in a paused container, for so long
// that the chain may have applied and forgotten a transaction that was on its way here.
type freezeWatch struct {
	// These are Unix nanoseconds, since the monotonic clock stops with a suspended machine.
	awake, thawed atomic.Int64
}

// frozen reports whether the gap since the last beat is over the limit, or lately was.
func (f *freezeWatch) frozen(now time.Time, limit time.Duration) bool {
	if last := f.awake.Load(); last != 0 && now.UnixNano()-last > int64(limit) {
		f.thawed.Store(now.Add(thawTime).UnixNano())
	}
	left := f.thawed.Load() - now.UnixNano()
	return left > 0 && left <= int64(thawTime)
}

func (in *Intake) thawing() bool {
	memory := in.cfg.Rules.Genesis.Chain.RepeatTime
	return memory > 0 && in.freeze.frozen(time.Now(), memory/2)
}

func (in *Intake) watchForFreezes() {
	memory := in.cfg.Rules.Genesis.Chain.RepeatTime
	if memory == 0 {
		return
	}
	ticker := time.NewTicker(memory / 8)
	defer ticker.Stop()
	for {
		in.thawing()
		in.freeze.awake.Store(time.Now().UnixNano())
		select {
		case <-ticker.C:
		case <-in.cfg.Life.Done():
			in.freeze.awake.Store(0)
			return
		}
	}
}
