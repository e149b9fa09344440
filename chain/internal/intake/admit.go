package intake

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// errCommitted refuses gossip that is in a block. Only a client is told which.
var errCommitted = errors.New("the transaction is in a block")

// errLeft is for a transaction that was waiting already, and was dropped during a concurrent check.
var errLeft = fmt.Errorf("%w: the transaction left it while it was taken again", mempool.ErrFull)

// process admits or refuses the candidates of one source. After an error the caller must
// not read them, as another may yet be at work on them.
func (in *Intake) process(ctx context.Context, candidates []candidate) error {
	if !slices.ContainsFunc(candidates, func(c candidate) bool { return c.err == nil }) {
		return nil
	}
	r := in.queue.join(candidates)
	for {
		select {
		case <-r.done:
			return nil
		case in.leader <- struct{}{}:
			err := in.runBatch(ctx, r)
			<-in.leader
			if err != nil {
				in.queue.withdraw(r)
				return err
			}
		case <-ctx.Done():
			in.queue.withdraw(r)
			return ctx.Err()
		}
	}
}

// runBatch serves one batch, unless the leader's own request is finished already.
func (in *Intake) runBatch(ctx context.Context, own *request) error {
	select {
	case <-own.done:
		return nil
	default:
	}
	var b *batch
	err := in.cfg.Executor.Admit(ctx, func(check execution.CheckTxs) error {
		b = new(in.queue.take())
		for _, c := range b.open {
			if c.local() {
				in.cfg.Mempool.Pin(c.Hash) // gossip may have brought it, and the rest could displace it
			}
		}
		defer in.gossipLocal(b.open)
		return cmp.Or(in.admit(b.open, check), in.closeGaps())
	})
	if b == nil {
		return err
	}
	if err != nil {
		for _, c := range b.open {
			c.err, c.sender.err = err, err
		}
	}
	for _, r := range b.finished {
		close(r.done)
	}
	return nil
}

// admit gives each candidate a place in the mempool, or an error.
func (in *Intake) admit(candidates []*candidate, check execution.CheckTxs) error {
	first := make(map[consensus.Hash]*candidate, len(candidates))
	var fresh []*candidate
	now, tip := time.Now(), in.cfg.Ledger.Tip()
	for _, c := range candidates {
		if first[c.Hash] == nil && !in.cfg.Mempool.Known(c.Offer, now) {
			first[c.Hash], fresh = c, append(fresh, c)
		}
	}
	fresh, err := in.withRoom(fresh)
	if err == nil {
		err = in.check(fresh, check)
	}
	if err == nil && in.cfg.Ledger.Tip() != tip {
		err = in.refuseCommitted(candidates)
	}
	if err != nil {
		return err
	}
	now = time.Now()
	for _, c := range candidates {
		switch twin := first[c.Hash]; {
		case twin != nil && twin != c:
			c.err = twin.err
		case twin == nil && c.err == nil && !in.cfg.Mempool.Has(c.Hash):
			c.err = errLeft
		case twin == c && c.err == nil && !c.shutOut():
			c.err = in.cfg.Mempool.Add(c.Offer, now)
			c.fresh = c.err == nil
		}
		if errors.Is(c.err, mempool.ErrFull) {
			c.sender.err = c.err
		} else if c.err != nil && !c.local() && !errors.Is(c.err, errCommitted) {
			in.cfg.Mempool.Refuse(c.Offer)
		}
	}
	return nil
}

// check has the application judge all but barriers, and those that a block has already.
func (in *Intake) check(candidates []*candidate, check execution.CheckTxs) error {
	candidates = slices.DeleteFunc(candidates, func(c *candidate) bool { return c.Barrier || c.stored })
	if len(candidates) == 0 {
		return nil
	}
	txs := make([][]byte, len(candidates))
	for i, c := range candidates {
		_, txs[i] = in.cfg.Rules.OpenEntry(c.Tx)
	}
	began := time.Now()
	results, err := check(txs, false)
	if err != nil {
		return err
	}
	in.queue.resize(candidates[0].Source.Class, len(candidates), time.Since(began))
	for i, c := range candidates {
		if results[i].Code != 0 {
			c.err = &app.RefusedError{Result: results[i]}
		} else if c.admission != nil {
			*c.admission = app.Admission{Result: results[i]}
		}
	}
	return nil
}

// closeGaps lets go the transactions that follow one which a block has already.
func (in *Intake) closeGaps() error {
	gaps := in.cfg.Mempool.NewGaps()
	if len(gaps) == 0 {
		return nil
	}
	held, err := in.cfg.Ledger.Holds(gaps)
	var committed []consensus.Hash
	for i := range held {
		if held[i] {
			committed = append(committed, gaps[i])
		}
	}
	in.cfg.Mempool.CloseGaps(committed)
	return err
}

// refuseCommitted gives an error to each that is in a block.
func (in *Intake) refuseCommitted(candidates []*candidate) error {
	hashes := make([]consensus.Hash, len(candidates))
	for i, c := range candidates {
		hashes[i] = c.Hash
	}
	committed, err := in.cfg.Ledger.Holds(hashes)
	if err != nil {
		return err
	}
	for i, c := range candidates {
		switch {
		case committed[i] && !c.local():
			c.err = errCommitted
		case committed[i]:
			receipt, err := in.cfg.Ledger.Receipt(c.Hash)
			if c.err = err; err == nil {
				c.err = &app.DuplicateError{Receipt: receipt}
			} else if errors.Is(err, app.ErrNotFound) {
				c.err, c.stored = nil, true
			} else if !errors.Is(err, app.ErrPruned) {
				return err
			}
		}
	}
	return nil
}

// withRoom keeps those that are in no block and have room. The application sees no
// others, since it may count on each one that it accepts.
func (in *Intake) withRoom(candidates []*candidate) ([]*candidate, error) {
	if err := in.refuseCommitted(candidates); err != nil {
		return nil, err
	}
	refused := func(c *candidate) bool { return c.err != nil || c.shutOut() }
	candidates = slices.DeleteFunc(candidates, refused)
	offers := make([]mempool.Offer, len(candidates))
	for i, c := range candidates {
		offers[i] = c.Offer
	}
	full := map[*sender]error{}
	for i, err := range in.cfg.Mempool.Room(offers) {
		c := candidates[i]
		if c.err = cmp.Or(full[c.sender], err); c.err != nil {
			full[c.sender] = c.err
		}
	}
	return slices.DeleteFunc(candidates, refused), nil
}

// gossipLocal puts the node's own candidates in order, gossips them, and starts their waits.
func (in *Intake) gossipLocal(candidates []*candidate) {
	var runs []engine.TxRun
	var last consensus.Hash
	now := time.Now()
	for _, c := range candidates {
		if !c.local() {
			continue
		}
		if tx, after := in.cfg.Mempool.Localize(c.Hash, now); tx != nil {
			if len(runs) == 0 || after != last {
				runs = append(runs, engine.TxRun{After: after})
			}
			runs[len(runs)-1].Txs, last = append(runs[len(runs)-1].Txs, tx), c.Hash
		}
		if c.watched && c.err == nil {
			c.wait = in.cfg.Mempool.Watch(c.Hash)
		}
	}
	if gossip := in.gossip.Load(); gossip != nil {
		for _, run := range runs {
			(*gossip)(run, true)
		}
	}
}
