package node

import (
	"strconv"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// hooks are what the node does as its engines work.
func (n *Node) hooks() engine.Hooks {
	m := n.metrics
	return engine.Hooks{
		Attempted: func(c consensus.Claim, won bool) {
			m.attempts.WithLabelValues(c.Kind.String(), strconv.FormatBool(won)).Inc()
		},
		Late: func(tickets []consensus.Verified) {
			m.late.Add(float64(len(tickets)))
			n.health.sawLate()
		},
		Entered:     func(consensus.Iteration) { m.iterations.Inc() },
		Short:       func(consensus.Claim) { m.short.Inc() },
		Equivocated: func(_, _ consensus.Verified) { m.equivocations.Inc() },
		Abstained:   func(string) { n.keepHalt() },
	}
}

// decided tells of a decision that is now stored.
func (n *Node) decided(e Event) {
	e.Time = time.Now()
	n.metrics.decisions.Inc()
	n.metrics.txs.Add(float64(e.Txs))
	n.feed.publish(e)
}
