package node

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

// stuck never gets past the first block, so its node claims none.
type stuck struct {
	*kv.App
	released chan struct{}
}

func (s stuck) Apply(ctx context.Context, b *chain.Block) (chain.Outcome, error) {
	<-s.released
	return s.App.Apply(ctx, b)
}

func TestAHaltedNodeWaitsForANeighbourButNotForEver(t *testing.T) {
	inCluster(t, 1, genesis.Options{Chain: genesis.Chain{BlockInterval: time.Second}}, func(c *cluster) {
		halting, laggard := c.members[0], c.members[c.add(keys.Secret{})]
		released := make(chan struct{})
		defer close(released)
		halting.cfg.HaltHeight, laggard.cfg.App = 10, stuck{kv.New(), released}
		c.startAll()
		s := c.until(0, "halted", func(s Status) bool { return strings.Contains(s.Reason, "halt height") })
		halted, ctx := time.Now(), c.context()
		if err := halting.Run(ctx); err != nil || ctx.Err() != nil || s.Height != 10 {
			c.t.Fatalf("at height %d: %v, %v", s.Height, err, ctx.Err())
		}
		if waited := time.Since(halted); waited < longestLinger-time.Second || strings.Contains(laggard.log.String(), "cutting off") {
			c.t.Errorf("it left after %s, or was banned for asking", waited)
		}
	})
}
