package wholenode

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/node"
)

// submit gives a node a new transaction, and waits for its receipt.
func (w *world) submit(ctx context.Context, id nodeID, name string) error {
	p := w.members[id].process.Load()
	if p == nil {
		return errors.New("the node is down")
	}
	tx := make([]byte, w.plan.txSize)
	copy(tx, name)
	receipt, err := p.Submit(ctx, tx)
	if duplicate, ok := errors.AsType[*chain.DuplicateError](err); ok {
		receipt, err = duplicate.Receipt, nil
	}
	if err == nil {
		w.judge.gaveReceipt(id, receipt)
	}
	return err
}

// load sends transactions to random nodes, unless many are waiting. In the
// midst of trouble they may fail.
func (w *world) load() {
	d, ids := w.plan.seed.draw("load"), w.plan.with(honest)
	waiting := make(chan struct{}, 16)
	for i := 0; sleep(w.ctx, w.plan.txPause); i++ {
		id := among(d, ids...)
		select {
		case waiting <- struct{}{}:
			w.tasks.Go(func() {
				_ = w.submit(w.ctx, id, fmt.Sprint("load ", i, "="))
				<-waiting
			})
		default:
		}
	}
}

// unanimous is the input of every honest node in a third of the instances, and otherwise zero.
func (p *plan) unanimous(k consensus.Instance) (v consensus.Value) {
	if d := p.seed.draw(fmt.Sprint("inputs ", k)); d.oneIn(3) {
		return consensus.BitValue(consensus.Bit(d.IntN(2)))
	}
	return v
}

func (p *plan) input(k consensus.Instance, machine int) consensus.Bit {
	if bit, ok := p.unanimous(k).Bit(); ok && machine < len(p.nodes) && p.nodes[machine].role == honest {
		return bit
	}
	return consensus.Bit(p.seed.draw(fmt.Sprint("input ", k, " ", machine)).IntN(2))
}

// giveInputs takes a node of psync through the instances in turn, until it stops.
func (w *world) giveInputs(ctx context.Context, n *node.Node, machine int, agreed func(consensus.Instance, consensus.Bit)) {
	for k := consensus.Instance(1); ; k++ {
		d, err := n.Agree(ctx, k, w.plan.input(k, machine))
		if errors.Is(err, node.ErrStopped) || ctx.Err() != nil {
			return
		} else if !w.judge.must(err) {
			return
		}
		agreed(k, d.Value)
		// One that is behind hurries on.
		if k >= w.judge.highest() && !sleep(ctx, max(w.plan.interval, time.Millisecond)) {
			return
		}
	}
}
