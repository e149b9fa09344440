package intake

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/consensus"
)

// errCommitted refuses gossip that is in a block. Only a client is told which.
var errCommitted = errors.New("the transaction is in a block")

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
		in.gossipLocal(b.open) // first those that gossip has brought, or the rest could displace them
		if err := in.admit(b.open, check); err != nil {
			return err
		}
		in.gossipLocal(b.open)
		return nil
	})
	if b == nil {
		return err
	}
	if err != nil {
		for _, c := range b.open {
			c.err = err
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
	now := time.Now()
	for _, c := range candidates {
		if first[c.Hash] == nil && !in.cfg.Mempool.Known(c.Offer, now) {
			first[c.Hash], fresh = c, append(fresh, c)
		}
	}
	fresh, err := in.withRoom(fresh)
	if err != nil {
		return err
	}
	txs := make([][]byte, len(fresh))
	for i, c := range fresh {
		txs[i] = c.Tx
	}
	began := time.Now()
	results, err := check(txs, false)
	if err != nil {
		return err
	}
	if now = time.Now(); len(fresh) > 0 {
		in.queue.resize(fresh[0].Source.Class, len(fresh), now.Sub(began))
	}
	for i, c := range fresh {
		if results[i].Code != 0 {
			c.err = &app.RefusedError{Result: results[i]}
		} else {
			c.err = in.cfg.Mempool.Add(c.Offer, now)
			c.fresh = c.err == nil
		}
	}
	for _, c := range candidates {
		if twin := first[c.Hash]; twin != nil {
			c.err = twin.err
		}
	}
	return nil
}

// withRoom keeps those that are in no block and have room. The application sees no
// others, since it may count on each one that it accepts.
func (in *Intake) withRoom(candidates []*candidate) (kept []*candidate, err error) {
	hashes := make([]consensus.Hash, len(candidates))
	for i, c := range candidates {
		hashes[i] = c.Hash
	}
	committed, err := in.cfg.Ledger.Holds(hashes)
	if err != nil {
		return nil, err
	}
	offers := make([]mempool.Offer, 0, len(candidates))
	for i, c := range candidates {
		switch {
		case committed[i] && !c.local():
			c.err = errCommitted
		case committed[i]:
			receipt, err := in.cfg.Ledger.Receipt(c.Hash)
			if err != nil {
				return nil, err
			}
			c.err = &app.DuplicateError{Receipt: receipt}
		default:
			kept, offers = append(kept, c), append(offers, c.Offer)
		}
	}
	for i, err := range in.cfg.Mempool.Room(offers) {
		kept[i].err = err
	}
	return slices.DeleteFunc(kept, func(c *candidate) bool { return c.err != nil }), nil
}

// gossipLocal gossips the admitted candidates that were submitted here, and starts their waits.
func (in *Intake) gossipLocal(candidates []*candidate) {
	var txs [][]byte
	now := time.Now()
	for _, c := range candidates {
		if c.err != nil || !c.local() {
			continue
		}
		if tx := in.cfg.Mempool.Localize(c.Hash, now); tx != nil {
			txs = append(txs, tx)
		}
		if c.watched {
			c.wait = in.cfg.Mempool.Watch(c.Hash)
		}
	}
	if gossip := in.gossip.Load(); gossip != nil && len(txs) > 0 {
		gossip.Send(txs)
	}
}
