package chain

import (
	"bytes"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/blockstore"
)

// extend stores and applies verified blocks that follow the tip. The caller holds advancing.
func (d *Driver) extend(run []final, reached time.Time) error {
	if err := d.enter(d.life); err != nil {
		return err
	}
	err := d.insist(func() error {
		if d.store.Height() >= run[0].Height {
			return nil // stored before an interruption, and so replayed since
		}
		if err := d.applied.matches(&run[0].Header); err != nil {
			return err
		}
		for i := range run {
			if err := d.apply(run[i:], reached); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		err = d.insist(d.recheckMempool)
	}
	if err != nil {
		d.fail(err) // before the turn passes, as the application may be in mid-block
	}
	news := d.news
	d.news = nil
	d.turn.leave()
	for _, b := range news {
		d.announce(b)
	}
	return err
}

func (d *Driver) announce(b *Block) {
	for _, e := range b.Evidence {
		d.accuse(e, true)
	}
	if d.cfg.Committed != nil {
		d.cfg.Committed(b)
	}
}

// apply gives run[0] to the application. The first of a new run has all of it stored
// in one write, between Apply and Commit: so a height costs one write, and the
// application is never ahead of the store.
func (d *Driver) apply(run []final, reached time.Time) error {
	f := run[0]
	if err := d.stopped(); err != nil {
		return err
	}
	if err := d.describe(f.Block); err != nil {
		return err
	}
	outcome, err := d.cfg.App.Apply(d.life, f.Block)
	var s summary
	if err == nil {
		s, err = summarize(f.Block, outcome)
	}
	if err != nil {
		return fmt.Errorf("the application, applying block %d: %w", f.Height, err)
	}
	if err := d.save(run, s, outcome); err != nil {
		return err
	}
	d.applied, d.rechecked = s, false
	if f.Height > d.tip.Load().height {
		// Those who hear of it wait for the turn before they can read the state.
		if err := d.publish(f, outcome.Results, reached); err != nil {
			return err
		}
	}
	if err := d.cfg.App.Commit(d.life); err != nil {
		return fmt.Errorf("the application, committing block %d: %w", f.Height, err)
	}
	return nil
}

// save checks the outcome of run[0] against the next header, if there is one, and
// writes what is new. An outcome that the next header tells in full is not written.
func (d *Driver) save(run []final, s summary, outcome Outcome) error {
	height, stored := run[0].Height, d.store.Height()
	var err error
	switch {
	case len(run) > 1:
		err = s.matches(&run[1].Header)
	case height < stored:
		var next Header
		if next, err = d.header(height + 1); err == nil {
			err = s.matches(&next)
		}
	}
	if err != nil {
		return err
	}
	write := blockstore.Outcome{Height: height, Record: s.encode()}
	if write.From, write.Validators, err = d.schedule.plan(height, outcome.Validators); err != nil {
		return err
	}
	var blocks []blockstore.Block
	if height > stored {
		for _, f := range run {
			blocks = append(blocks, f.stored())
		}
	} else {
		before, err := d.store.Outcome(height)
		plain := height < stored && len(s.failures) == 0 && write.Validators == nil
		if err != nil || bytes.Equal(before, write.Record) || before == nil && plain {
			return err
		}
	}
	defer d.schedule.cache.Remove(write.From) // a corrected application may replace a set
	return d.store.Write(blocks, write)
}

func (f final) stored() blockstore.Block {
	b := blockstore.Block{Record: f.record, Txs: f.txHashes}
	for _, e := range f.Evidence {
		b.Offences = append(b.Offences, e.offence())
	}
	return b
}

// publish moves the tip, and answers those who wait for the block's transactions.
func (d *Driver) publish(f final, results []Result, reached time.Time) error {
	if err := d.deriveSeed(&f); err != nil {
		return err
	}
	t := tip{link: f.link(), appHash: d.applied.appHash, commit: f.commit, size: f.Size(), reached: reached}
	d.setTip(t)
	d.mempool.Remove(f.txHashes, func(i int) (Receipt, error) {
		receipt := Receipt{Height: f.Height, Block: t.hash, Tx: f.txHashes[i], Index: i}
		if len(results) > 0 {
			receipt.Result = results[i]
		}
		return receipt, nil
	})
	d.news = append(d.news, f.Block)
	d.log.Debug("applied a block", "height", f.Height, "hash", t.hash, "txs", len(f.Txs))
	return nil
}

// deriveSeed sets the next seed of a block that came from the store.
func (d *Driver) deriveSeed(f *final) error {
	if f.nextSeed != (consensus.Hash{}) {
		return nil
	}
	roster, err := d.schedule.at(f.Height)
	if err == nil {
		f.nextSeed, err = d.nextSeed(&f.Header, roster)
	}
	if err != nil {
		return fmt.Errorf("stored block %d: %w", f.Height, err)
	}
	return nil
}
