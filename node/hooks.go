package node

import (
	"strconv"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
)

// hooks are what the node does as its engines work.
func (n *Node) hooks() []engine.InstanceHooks {
	m := n.metrics
	return []engine.InstanceHooks{n.witness, {
		Attempted: func(instance *consensus.Setup, c consensus.Claim, won bool) {
			m.attempts.WithLabelValues(c.Kind.String(), strconv.FormatBool(won)).Inc()
			if self, ok := instance.Roster.Find(n.voter.Key()); ok && won {
				n.attendance.Signed(instance, self)
			}
		},
		Counted: func(instance *consensus.Setup, tickets []consensus.Verified) {
			senders := make([]keys.Index, len(tickets))
			for i, t := range tickets {
				senders[i] = t.Sender()
			}
			n.attendance.Signed(instance, senders...)
		},
		Late: func(_ *consensus.Setup, tickets []consensus.Verified) {
			m.late.Add(float64(len(tickets)))
			n.health.sawLate()
		},
		Entered:     func(*consensus.Setup, consensus.Iteration) { m.iterations.Inc() },
		Short:       func(*consensus.Setup, consensus.Claim) { m.short.Inc() },
		Equivocated: func(_ *consensus.Setup, _, _ consensus.Verified) { m.equivocations.Inc() },
		Abstained:   func(*consensus.Setup, string) { n.persistHalt() },
	}}
}

// decided tells of a decision that is now stored.
func (n *Node) decided(e Event) {
	e.Time = time.Now()
	n.metrics.decisions.Inc()
	n.metrics.txs.Add(float64(e.Txs))
	n.feed.publish(e)
}
