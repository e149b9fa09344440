package blockstore

import (
	"bytes"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
)

// pruneStep is how many blocks must be due before a write prunes, which touches several pages
// however few they are. A write prunes up to twice as many, beyond those that it adds.
const pruneStep = 8

// A Pruning says what is to go. A block first becomes a stub, which loses its outcome and
// results, and then goes. That of a change of validators stays for good.
type Pruning struct {
	// Blocks and Stubs are the lowest heights of each that stay.
	Blocks, Stubs consensus.Instance
	// Index is whether the entries of the index go with the stubs.
	Index bool
}

// Oldest is the lowest height that is whole, or the one after the last.
func (s *Store) Oldest() consensus.Instance { return consensus.Instance(s.oldest.Load()) }

// OldestStub is the lowest height from which all are there, as stubs or whole.
func (s *Store) OldestStub() consensus.Instance { return consensus.Instance(s.oldestStub.Load()) }

func (s *Store) missing(height consensus.Instance) error {
	if oldest := s.Oldest(); height > 0 && height < oldest {
		return &app.PrunedError{Height: height, Oldest: oldest}
	}
	return fmt.Errorf("%w: height %d, where the chain has reached %d", ErrNotFound, height, s.Height())
}

// ReadAny is Read, but takes a stub for a block that has been pruned.
func (s *Store) ReadAny(height consensus.Instance, use func(record []byte, isStub bool) error) error {
	return s.db.view(func(t tables) error {
		for _, name := range [...]table{blockTable, stubTable, handoverTable} {
			if record := t.get(name, uint64(height)); record != nil {
				return use(record, name != blockTable)
			}
		}
		return s.missing(height)
	})
}

// prune moves the bounds before the write ends, so that no reader is told of a block that is gone.
func (s *Store) prune(t tables, p Pruning, added int) error {
	step := func(from *atomic.Uint64, to consensus.Instance, remove func(height uint64) error) error {
		if uint64(to) < from.Load()+pruneStep {
			return nil
		}
		for end := min(uint64(to), from.Load()+2*pruneStep+uint64(added)); from.Load() < end; {
			if err := remove(from.Add(1) - 1); err != nil {
				return err
			}
		}
		return nil
	}
	err := step(&s.oldest, p.Blocks, func(height uint64) error {
		stub, err := s.stubOf(t.get(blockTable, height))
		if err != nil {
			return fmt.Errorf("%w: block %d: %w", ErrDamaged, height, err)
		}
		return errors.Join(t.put(stubTable, height, stub), t.put(blockTable, height, nil), t.put(resultTable, height, nil), t.put(outcomeTable, height, nil))
	})
	if err != nil {
		return err
	}
	err = step(&s.oldestStub, min(p.Stubs, s.Oldest()), func(height uint64) (err error) {
		if t.get(validatorTable, height+1) != nil {
			err = t.put(handoverTable, height, bytes.Clone(t.get(stubTable, height)))
		}
		return errors.Join(err, t.put(stubTable, height, nil), t.put(offenceTable, height, nil), t.put(outcomeTable, height, nil))
	})
	if p.Index {
		s.index.floor = s.OldestStub()
	}
	return err
}

// A Handover is a set of validators, with the stub of the block before it took over, or nil.
type Handover struct {
	From             consensus.Instance
	Validators, Stub []byte
}

// WriteHandovers is for a store that is being restored.
func (s *Store) WriteHandovers(handovers []Handover) error {
	return s.write(func(t tables) (err error) {
		for _, h := range handovers {
			err = errors.Join(err, t.put(validatorTable, uint64(h.From), h.Validators), t.put(handoverTable, uint64(h.From-1), h.Stub))
		}
		return err
	}, s.Height())
}

// WriteStubs is for a store that is being restored, and that has no block yet. They follow those
// written before, and their outcome is that of the last.
func (s *Store) WriteStubs(first consensus.Instance, stubs []Block, outcome []byte) error {
	last := first + consensus.Instance(len(stubs)) - 1
	return s.write(func(t tables) error {
		err := errors.Join(s.append(t, stubTable, first, stubs), t.put(outcomeTable, uint64(last), outcome))
		s.setBounds(uint64(last), 0, t.ceiling(stubTable, 0))
		return err
	}, last)
}

// NextChange returns the first height above this one from which a stored validator set holds, or 0.
func (s *Store) NextChange(height consensus.Instance) (from consensus.Instance, err error) {
	err = s.db.view(func(t tables) error {
		from = consensus.Instance(t.ceiling(validatorTable, uint64(height)+1))
		return nil
	})
	return from, err
}
