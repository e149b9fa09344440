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

var errDown = errors.New("the node is down")

// An action is a name that is padded to a transaction, and a key that may be empty.
type action struct{ name, key string }

// submit gives a node an action, and waits for its receipt.
func (w *world) submit(ctx context.Context, id nodeID, a action) error {
	p := w.members[id].process.Load()
	if p == nil {
		return errDown
	}
	tx := make([]byte, w.plan.txSize)
	copy(tx, a.name)
	receipt, err := p.act(ctx, tx, a.key)
	if duplicate, ok := errors.AsType[*chain.DuplicateError](err); ok {
		receipt, err = duplicate.Receipt, nil
	}
	if err == nil {
		w.judge.gaveReceipt(id, receipt)
		w.judge.answered(id, a, tx, receipt)
	}
	return err
}

// read makes a linearizable query, which must see all that any node has acknowledged.
func (w *world) read(ctx context.Context, id nodeID) error {
	p := w.members[id].process.Load()
	if p == nil {
		return errDown
	}
	before := w.judge.highest()
	height, err := p.readLatest(ctx)
	if err == nil {
		w.judge.readAt(id, height, before)
	}
	return err
}

// load has clients use random nodes, unless many are waiting. In the midst of trouble they may
// fail. Some retry an earlier action, or repeat it with a new key.
func (w *world) load() {
	d, repeats, ids := w.plan.seed.draw("load"), w.plan.seed.draw("repeats"), w.plan.with(honest)
	waiting := make(chan struct{}, 32)
	start := func(client func() error) {
		select {
		case waiting <- struct{}{}:
			w.tasks.Go(func() {
				_ = client()
				<-waiting
			})
		default:
		}
	}
	var sent []action
	submit := func(id nodeID, a action) {
		sent = append(sent, a)
		start(func() error { return w.submit(w.ctx, id, a) })
	}
	for i := 0; sleep(w.ctx, w.plan.txPause); i++ {
		submit(among(d, ids...), action{name: fmt.Sprint("load ", i, "=")})
		switch id, earlier := among(repeats, ids...), among(repeats, sent[max(0, len(sent)-8):]...); {
		case repeats.oneIn(4):
			submit(id, earlier)
		case w.envelopes() && repeats.oneIn(3):
			submit(id, action{earlier.name, fmt.Sprint("key ", i)})
		case w.envelopes() && repeats.oneIn(3):
			start(func() error { return w.read(w.ctx, id) })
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
