package gossip

import (
	"maps"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// The first release cuts off a peer whose useless messages pass 4,000 points a second, or
// 8,000 at once. Any frame may be useless to it. Frames get this much of that, and
// transactions the rest.
const (
	framePointsPerSecond = 2200
	framePointsBurst     = 4000
	// The envelope of a frame, as the first release counts it.
	frameOverhead = 192
)

// A pacer keeps what peers of the first release are sent within what they accept.
type pacer struct {
	mu     sync.Mutex // guards limits
	limits map[peer.ID]*rate.Limiter
}

func (c *pacer) allows(view *peers.View, p peer.ID, size int) bool {
	if !peers.In(view.FirstRelease, p) {
		return true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.limits == nil {
		c.limits = map[peer.ID]*rate.Limiter{}
	}
	if c.limits[p] == nil {
		maps.DeleteFunc(c.limits, func(p peer.ID, _ *rate.Limiter) bool { return !peers.In(view.FirstRelease, p) })
		c.limits[p] = rate.NewLimiter(framePointsPerSecond, framePointsBurst)
	}
	return c.limits[p].AllowN(time.Now(), int(peers.WasteOf(frameOverhead+size)))
}
