package validity

import (
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

// widestTolerance is about 146 years, which keeps a block's time within 64 bits.
const widestTolerance = time.Duration(1 << 62)

// Tolerances says how far a new block's time may be from a voter's clock in iteration r.
// The next honest author makes up for a time that is behind, so that side widens fast,
// and soon lets the slowest clock through. A time that is ahead stays in the chain.
func Tolerances(base time.Duration, r consensus.Iteration) (behind, ahead time.Duration) {
	times := func(d time.Duration, n int64) time.Duration {
		return time.Duration(min(int64(d), int64(widestTolerance)/n) * n)
	}
	behind = base
	for i := consensus.Iteration(1); i < r && behind < widestTolerance; i++ {
		behind = times(behind, 4)
	}
	return behind, times(base, int64(r))
}
