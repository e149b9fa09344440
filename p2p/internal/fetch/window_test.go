package fetch

import (
	"testing"
	"time"

	"github.com/tombola-bft/tombola/p2p/internal/message"
)

func TestAWindowFollowsTheQueue(t *testing.T) {
	const ms = time.Millisecond
	var w window
	now := time.Now()
	for _, c := range []struct {
		name        string
		wait, lasts time.Duration
		least, most int
	}{
		{"a free link", 100 * ms, time.Second, friendSlots[Transactions], 100},
		{"a short queue", 150 * ms, time.Second, 3, 3},
		{"a long queue", 400 * ms, time.Second, 1, 1},
		{"a longer route", 400 * ms, 3 * floorPeriod, friendSlots[Transactions], 100},
	} {
		for end := now.Add(c.lasts); now.Before(end); now = now.Add(10 * ms) {
			w.observe(c.wait, Transactions, message.BundleBytes, now)
		}
		if got := w.slots(); got < c.least || got > c.most {
			t.Errorf("on %s it pulls %d bundles at once", c.name, got)
		}
	}
}
