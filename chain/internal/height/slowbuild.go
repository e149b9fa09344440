package height

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

const (
	// A build that is shorter than this may be a pause of the runtime, and costs little.
	shortestSlowBuild = 100 * time.Millisecond
	// A node stands aside for firstAside heights, and asideGrowth times as long if its next build is
	// slow too. So a burst of costly transactions does not leave the blocks to a faulty validator for long.
	firstAside, asideGrowth, longestAside = 32, 4, 2048
	// neededFrom is the iteration which shows that the others do not manage without the node.
	neededFrom consensus.Iteration = 3
)

// A builder keeps a validator whose application is slow to build from being taken for absent. The
// others do not wait for its block, and until that is built the application takes no other. So after
// such a build the node leaves proposing to the rest for a while, and only votes.
type builder struct {
	// resumeAt is the first height at which it proposes again.
	resumeAt atomic.Uint64
	// lastAside is 0 after a build in time. Builds come one at a time.
	lastAside consensus.Instance
}

func (b *builder) standsAside(height consensus.Instance) bool {
	return uint64(height) < b.resumeAt.Load()
}

func (b *builder) resume() { b.resumeAt.Store(0) }

// timeBuild runs build. ctx ends when the height is decided.
func (h *height) timeBuild(ctx context.Context, build func() error) error {
	if !h.cfg.Executor.Signers() {
		return build() // the application punishes no absence
	}
	h.mu.Lock()
	entered := h.entered
	h.mu.Unlock()
	decided := make(chan time.Time, 1)
	stop := context.AfterFunc(ctx, func() { decided <- time.Now() })
	began := time.Now()
	err := build()
	took, overtaken, interval := time.Since(began), !stop(), h.cfg.Rules.Genesis.Chain.BlockInterval
	if took <= max(shortestSlowBuild, interval) {
		h.builder.lastAside = 0
		return err
	}
	if !overtaken || err != nil || entered.IsZero() {
		return err
	}
	// Where all are about as slow, all must go on proposing.
	if others := (<-decided).Sub(entered); took > others+max(others, interval) {
		heights := min(max(asideGrowth*h.builder.lastAside, firstAside), longestAside)
		h.builder.lastAside = heights
		h.builder.resumeAt.Store(uint64(h.setup.Instance + 1 + heights))
		h.cfg.Logger.Warn("the application builds blocks too slowly for the other validators, so this node proposes none for a while",
			"took", took, "others_took", others, "heights", heights)
	}
	return nil
}
