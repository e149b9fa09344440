package index

import (
	"bytes"
	"cmp"
	"errors"
	"time"

	dbm "github.com/cometbft/cometbft-db"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
)

const (
	// auditDepth is how many of the latest blocks must agree with their rows, in a run.
	auditDepth = 16
	// prunedInStep is more than a step adds, so that pruning keeps up.
	prunedInStep = 4
	// syncInterval is how many blocks go in between two syncs.
	syncInterval = 256
	retryPause   = 5 * time.Second
)

// A follower is the only writer.
type follower struct {
	*Index
	progress
	// opened is the chain's height at the opening, and kept a height below which no row is left.
	opened, kept consensus.Instance
	// synced is how far the index was complete at the last sync.
	synced consensus.Instance
}

func (x *Index) follow() {
	f := &follower{Index: x}
	f.progress, _ = x.state()
	f.opened = f.head
	for x.ctx.Err() == nil {
		worked, err := f.step()
		if err != nil && f.failure == nil && x.ctx.Err() == nil && !x.chainStopped() {
			x.cfg.Logger.Error("the index cannot go on, and tries again", "error", err)
		}
		f.failure = err
		x.publish(f.progress)
		if err == nil && !worked {
			err = x.cfg.Chain.WaitFor(x.ctx, f.head+1)
		}
		if err != nil {
			select {
			case <-time.After(retryPause):
			case <-x.ctx.Done():
			}
		}
	}
}

// chainStopped tells a node's end from a fault.
func (x *Index) chainStopped() bool { return x.cfg.Chain.WaitFor(x.ctx, 0) != nil }

// step does a little of each kind of work, so that none starves another.
func (f *follower) step() (worked bool, err error) {
	if !f.audited {
		err = f.audit()
		f.audited = err == nil
		return true, err
	}
	oldest, before := f.cfg.Chain.OldestBlock(), f.progress
	f.head, f.complete = max(f.head, oldest-1), max(f.complete, oldest-1)
	if next := f.head + 1; next <= f.cfg.Chain.Height() {
		if err := f.add(next); err != nil {
			return true, err
		}
		f.head = next
	}
	if f.complete < f.opened {
		if err := f.add(f.complete + 1); err != nil {
			return true, err
		}
	}
	if f.complete >= f.opened {
		f.complete = f.head
	}
	pruned, err := f.prune(oldest)
	return pruned || f.head != before.head || f.complete != before.complete, err
}

// add indexes a block, unless it is in or has been pruned.
func (f *follower) add(height consensus.Instance) error {
	batch := f.db.NewBatch()
	defer func() { _ = batch.Close() }()
	in, err := f.db.Has(recordKey(height))
	if err == nil && !in {
		err = f.put(batch, height)
	}
	if err != nil && !errors.Is(err, chain.ErrPruned) {
		return err
	}
	complete := f.complete
	if height == complete+1 {
		complete = height
	}
	if err := f.write(batch, complete); err != nil {
		return err
	}
	f.complete = complete
	return nil
}

func (f *follower) put(batch dbm.Batch, height consensus.Instance) error {
	r, err := f.rowsOf(height)
	if err != nil {
		return err
	}
	if r.skipped > 0 {
		f.cfg.Logger.Warn("attributes of events are over the index's limits, and cannot be searched for", "height", height, "attributes", r.skipped)
	}
	for i, key := range r.keys {
		if err := batch.Set(key, r.values[i]); err != nil {
			return err
		}
	}
	return batch.Set(recordKey(height), r.record())
}

// remove takes a block's rows out.
func (f *follower) remove(height consensus.Instance, record []byte) error {
	keys, err := keysOfRecord(record)
	if err != nil {
		return err
	}
	batch := f.db.NewBatch()
	defer func() { _ = batch.Close() }()
	for _, key := range append(keys, recordKey(height)) {
		if err := batch.Delete(key); err != nil {
			return err
		}
	}
	return f.write(batch, f.complete)
}

// write seldom syncs. A power cut may take any write since the last sync and leave later ones, so
// the store is said to be complete only as far as it was then.
func (f *follower) write(batch dbm.Batch, complete consensus.Instance) error {
	f.synced = min(f.synced, complete)
	if err := batch.Set(completeKey, append(heightBytes(f.cfg.Chain.OldestBlock()), heightBytes(f.synced)...)); err != nil {
		return err
	}
	if f.audited && complete < f.synced+syncInterval {
		return batch.Write()
	}
	err := batch.WriteSync()
	if err == nil {
		f.synced = complete
	}
	return err
}

// storedComplete is 0 if the chain has older blocks than it had, as after a restored backup.
func (f *follower) storedComplete() (consensus.Instance, error) {
	span, err := f.db.Get(completeKey)
	if err != nil || span == nil {
		return 0, err
	}
	from, fromErr := heightOf(span[:len(span)/2])
	to, toErr := heightOf(span[len(span)/2:])
	if from > f.cfg.Chain.OldestBlock() {
		to = 0
	}
	return to, cmp.Or(fromErr, toErr)
}

func (f *follower) prune(oldest consensus.Instance) (pruned bool, err error) {
	for i := 0; i < prunedInStep && f.kept < oldest; i++ {
		height, record, err := firstRecord(f.db.Iterator(recordKey(f.kept), recordKey(oldest)))
		if err != nil {
			return pruned, err
		} else if record == nil {
			f.kept = oldest
			break
		}
		if err := f.remove(height, record); err != nil {
			return pruned, err
		}
		pruned, f.kept = true, height+1
	}
	return pruned, nil
}

// audit removes the rows of the latest blocks that the chain no longer has, as after a restored
// backup, or whose outcome has changed, as it may after a rollback.
func (f *follower) audit() error {
	stored, err := f.storedComplete()
	if err != nil {
		return err
	}
	f.complete = min(stored, f.opened)
	f.synced = f.complete
	for end, agreed := keyIn(recordTable+1), 0; agreed < auditDepth; {
		height, record, err := firstRecord(f.db.ReverseIterator(keyIn(recordTable), end))
		if err = cmp.Or(err, f.ctx.Err()); err != nil || record == nil {
			return err
		}
		end = recordKey(height)
		switch r, err := f.rowsOf(height); {
		case errors.Is(err, chain.ErrPruned):
			return nil
		case err != nil && !errors.Is(err, chain.ErrNotFound):
			return err
		case err == nil && bytes.Equal(r.record(), record):
			agreed++
			continue
		}
		agreed, f.complete = 0, min(f.complete, height-1)
		if err := f.remove(height, record); err != nil {
			return err
		}
	}
	return nil
}

// firstRecord gives a nil record if there is none.
func firstRecord(it dbm.Iterator, err error) (consensus.Instance, []byte, error) {
	key, record, err := first(it, err)
	if key == nil {
		return 0, nil, err
	}
	height, err := heightOf(key[1:])
	return height, record, err
}

// first closes the iterator. The key is nil if it has no row.
func first(it dbm.Iterator, failure error) (key, value []byte, err error) {
	if failure != nil {
		return nil, nil, failure
	}
	defer func() { _ = it.Close() }()
	if !it.Valid() {
		return nil, nil, it.Error()
	}
	return bytes.Clone(it.Key()), bytes.Clone(it.Value()), nil
}
