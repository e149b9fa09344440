package p2p

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestASenderYieldsToOtherNodesBundles(t *testing.T) {
	for name, c := range map[string]struct {
		heard, pulling int
		want           time.Duration
	}{
		"alone":           {0, 0, 10 * time.Millisecond},
		"among thirty":    {30, 0, 130 * time.Millisecond},
		"in a flood":      {100_000, 0, time.Second},
		"behind on pulls": {0, maxPulls, time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			txs, start := newTransactions(&Network{ctx: t.Context()}), time.Now()
			for range c.pulling {
				txs.pulls <- struct{}{}
			}
			time.AfterFunc(time.Millisecond, func() { txs.heard.Add(int64(c.heard)) })
			if txs.pause(); time.Since(start) != c.want {
				t.Errorf("%s, it paused for %s, and not %s", name, time.Since(start), c.want)
			}
		})
	}
}
