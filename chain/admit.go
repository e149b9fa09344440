package chain

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/mempool"
)

// offer settles candidates of one source. After an error the caller must not read
// them, as another may yet be at work on them.
func (d *Driver) offer(ctx context.Context, candidates []candidate) error {
	if !slices.ContainsFunc(candidates, func(c candidate) bool { return c.err == nil }) {
		return nil
	}
	in := &d.intake
	r := in.join(candidates)
	for {
		select {
		case <-r.done:
			return nil
		case in.lead <- struct{}{}:
			err := d.serveIntake(ctx, r)
			in.lead.leave()
			if err != nil {
				in.withdraw(r)
				return err
			}
		case <-ctx.Done():
			in.withdraw(r)
			return ctx.Err()
		}
	}
}

// serveIntake serves one batch, unless the leader's own request is settled already.
func (d *Driver) serveIntake(ctx context.Context, own *request) error {
	select {
	case <-own.done:
		return nil
	default:
	}
	if err := d.visit(ctx); err != nil {
		return err
	}
	defer d.turn.leave()
	b := d.intake.take()
	for _, r := range b.finished {
		defer close(r.done)
	}
	open := b.open
	d.adopt(open) // first those that gossip has brought, or the rest could displace them
	err := d.admit(open)
	if err == nil {
		d.adopt(open)
		return nil
	}
	if errors.Is(err, ErrInterrupted) {
		d.interrupted(err)
	} else {
		d.fail(err)
		err = d.stopped()
	}
	for _, c := range open {
		c.err = err
	}
	return nil
}

// admit gives each candidate a place in the mempool, or an error.
func (d *Driver) admit(candidates []*candidate) error {
	first := make(map[consensus.Hash]*candidate, len(candidates))
	var fresh []*candidate
	now := time.Now()
	for _, c := range candidates {
		if first[c.Hash] == nil && !d.mempool.Known(c.Offer, now) {
			first[c.Hash], fresh = c, append(fresh, c)
		}
	}
	fresh, err := d.sift(fresh)
	if err != nil {
		return err
	}
	txs := make([][]byte, len(fresh))
	for i, c := range fresh {
		txs[i] = c.Tx
	}
	began := time.Now()
	results, err := d.checkTxs(txs, false)
	if err != nil {
		return err
	}
	if now = time.Now(); len(fresh) > 0 {
		d.intake.pace(fresh[0].Source.Class, len(fresh), now.Sub(began))
	}
	for i, c := range fresh {
		if results[i].Code != 0 {
			c.err = &RefusedError{results[i]}
		} else {
			c.err = d.mempool.Add(c.Offer, now)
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

// sift keeps those that are in no block and have room. The application sees no
// others, since it may count on each one that it accepts.
func (d *Driver) sift(candidates []*candidate) (kept []*candidate, err error) {
	hashes := make([]consensus.Hash, len(candidates))
	for i, c := range candidates {
		hashes[i] = c.Hash
	}
	places, err := d.store.Find(hashes)
	if err != nil {
		return nil, err
	}
	offers := make([]mempool.Offer, 0, len(candidates))
	for i, c := range candidates {
		switch {
		case places[i].Height > 0 && !c.local():
			c.err = errReplayed
		case places[i].Height > 0:
			receipt, err := d.receipt(c.Hash, places[i])
			if err != nil {
				return nil, err
			}
			c.err = &DuplicateError{receipt}
		default:
			kept, offers = append(kept, c), append(offers, c.Offer)
		}
	}
	for i, err := range d.mempool.Room(offers) {
		kept[i].err = err
	}
	return slices.DeleteFunc(kept, func(c *candidate) bool { return c.err != nil }), nil
}

// adopt gossips the admitted candidates that were submitted here, and starts their waits.
func (d *Driver) adopt(candidates []*candidate) {
	var txs [][]byte
	now := time.Now()
	for _, c := range candidates {
		if c.err != nil || !c.local() {
			continue
		}
		if tx := d.mempool.Adopt(c.Hash, now); tx != nil {
			txs = append(txs, tx)
		}
		if c.watched {
			c.wait = d.mempool.Watch(c.Hash)
		}
	}
	if network := d.network.Load(); network != nil && len(txs) > 0 {
		(*network).SendTransactions(txs)
	}
}
