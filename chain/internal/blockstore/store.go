// Package blockstore keeps a chain's final blocks, what came of them, its validator
// sets and an index of its transactions: in a bbolt file, or in memory. It touches only
// that file, and never decodes a block itself.
package blockstore

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

const version = 1

// ErrNotFound means that there is no block at a height.
var ErrNotFound = app.ErrNotFound

// Options describe a store.
type Options struct {
	// Path is the file, or "" for a store in memory.
	Path    string
	Network consensus.Hash
	// NoSync leaves writes to the operating system, so a power cut may damage the file.
	NoSync bool
	// TxsOf lists the transactions of a record. Open needs it for the latest blocks,
	// whose part of the index is held in memory.
	TxsOf func(record []byte) ([]consensus.Hash, error)
	// TxsOfStub is that for a pruned block, and StubOf makes one of a record.
	TxsOfStub func(stub []byte) ([]consensus.Hash, error)
	StubOf    func(record []byte) ([]byte, error)
	// Before is the height before the first block.
	Before consensus.Instance
}

// A Store is safe for concurrent use.
type Store struct {
	db     database
	stubOf func(record []byte) ([]byte, error)
	// oldestStub <= oldest <= height+1. The blocks from oldest on are whole, and those before stubs.
	height, oldest, oldestStub atomic.Uint64

	mu    sync.RWMutex // guards the rest, and comes before the database's
	index index
	// changed holds the cells that a copy under way has yet to read again, or is nil.
	changed map[cell]struct{}
	broken  error // after a failed write, the index is ahead of the file
}

// Open opens the store, or makes an empty one.
func Open(o Options) (*Store, error) {
	s := &Store{db: &memory{}, stubOf: o.StubOf}
	s.setBounds(uint64(o.Before), 0, 0)
	if o.Path != "" {
		db, err := openBolt(o.Path, o.NoSync)
		if err != nil {
			return nil, fmt.Errorf("the block store %s: %w", o.Path, err)
		}
		s.db = db
	}
	if err := s.load(o); err != nil {
		return nil, errors.Join(fmt.Errorf("the block store %s: %w", o.Path, err), s.db.close())
	}
	return s, nil
}

func (s *Store) load(o Options) error {
	label, err := s.get(metaTable, 0)
	switch want := append([]byte{version}, o.Network[:]...); {
	case err != nil:
		return err
	case label == nil:
		return s.db.update(func(t tables) error { return t.put(metaTable, 0, want) })
	case len(label) != len(want) || label[0] != version:
		return fmt.Errorf("it is not of version %d, which this program reads", version)
	case !bytes.Equal(label, want):
		return fmt.Errorf("it holds blocks of the network %x, and our genesis is of %s", label[1:], o.Network)
	}
	return s.db.view(func(t tables) error {
		last := max(t.floor(blockTable, math.MaxUint64), t.floor(stubTable, math.MaxUint64), uint64(o.Before))
		s.setBounds(last, t.ceiling(blockTable, 0), t.ceiling(stubTable, 0))
		for height := max(max(last, shards)-shards+1, s.oldestStub.Load()); height <= last; height++ {
			name, txsOf := blockTable, o.TxsOf
			if height < s.oldest.Load() {
				name, txsOf = stubTable, o.TxsOfStub
			}
			txs, err := txsOf(t.get(name, height))
			if err != nil {
				return fmt.Errorf("%w: block %d: %w", ErrDamaged, height, err)
			}
			s.index.add(consensus.Instance(height), txs)
			s.index.drop(consensus.Instance(height))
		}
		return nil
	})
}

// setBounds takes 0 for a table that is empty.
func (s *Store) setBounds(last, oldest, oldestStub uint64) {
	s.height.Store(last)
	s.oldest.Store(cmp.Or(oldest, last+1))
	s.oldestStub.Store(cmp.Or(oldestStub, s.oldest.Load()))
}

// Close releases the file.
func (s *Store) Close() error { return s.db.close() }

// Height is that of the last block, or the one before the first.
func (s *Store) Height() consensus.Instance { return consensus.Instance(s.height.Load()) }

// Read calls use with a block's record, which it must not keep or change.
func (s *Store) Read(height consensus.Instance, use func(record []byte) error) error {
	return s.db.view(func(t tables) error {
		record := t.get(blockTable, uint64(height))
		if record == nil {
			return s.missing(height)
		}
		return use(record)
	})
}

func (s *Store) get(name table, key consensus.Instance) (value []byte, err error) {
	err = s.db.view(func(t tables) error {
		value = bytes.Clone(t.get(name, uint64(key)))
		return nil
	})
	return value, err
}

// Outcome returns what was stored as a block's outcome, or nil.
func (s *Store) Outcome(height consensus.Instance) ([]byte, error) {
	return s.get(outcomeTable, height)
}

// Results calls use with what was stored as a block's results, or nil. It must not keep or
// change them.
func (s *Store) Results(height consensus.Instance, use func(record []byte) error) error {
	return s.db.view(func(t tables) error { return use(t.get(resultTable, uint64(height))) })
}

// LastChange returns the latest height, up to this one, from which a stored
// validator set holds. It is 0 if there is none.
func (s *Store) LastChange(height consensus.Instance) (from consensus.Instance, err error) {
	err = s.db.view(func(t tables) error {
		from = consensus.Instance(t.floor(validatorTable, uint64(height)))
		return nil
	})
	return from, err
}

// Validators returns the set that holds from exactly this height, or nil.
func (s *Store) Validators(from consensus.Instance) ([]byte, error) {
	return s.get(validatorTable, from)
}

// An Offence is a validator's equivocation at a height.
type Offence struct {
	Height    consensus.Instance
	Validator keys.Index
}

func (o Offence) entry() []byte { return binary.BigEndian.AppendUint32(nil, uint32(o.Validator)) }

// Reported tells whether a stored block holds evidence of the offence.
func (s *Store) Reported(o Offence) (bool, error) {
	list, err := s.get(offenceTable, o.Height)
	return slices.ContainsFunc(slices.Collect(slices.Chunk(list, 4)), func(e []byte) bool { return bytes.Equal(e, o.entry()) }), err
}

// Find returns where each transaction last was. One that is in no block gets the zero Place.
func (s *Store) Find(txs []consensus.Hash) (places []Place, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.broken != nil {
		return nil, s.broken
	}
	err = s.db.view(func(t tables) error {
		places = s.index.find(t, txs)
		return nil
	})
	return places, err
}

// A Block is a record to store, with what the indexes need of it.
type Block struct {
	Record   []byte
	Txs      []consensus.Hash
	Offences []Offence
}

// An Outcome is what came of a block. It replaces any earlier one, validators included.
type Outcome struct {
	Height consensus.Instance
	Record []byte
	// Results is nil if no transaction had more to say than that it succeeded.
	Results []byte
	// Validators is the set that holds from the height From, or nil for no change.
	Validators []byte
	From       consensus.Instance
}

func (o Outcome) put(t tables) error {
	return errors.Join(t.put(outcomeTable, uint64(o.Height), o.Record), t.put(resultTable, uint64(o.Height), o.Results),
		t.put(validatorTable, uint64(o.From), o.Validators))
}

// Write appends the blocks and stores the outcome, all or nothing, and durably.
// The store keeps the slices. After an error it takes no more.
func (s *Store) Write(blocks []Block, outcome Outcome) error {
	return s.WriteAndPrune(blocks, outcome, Pruning{})
}

// Append is Write with no outcome.
func (s *Store) Append(blocks []Block) error {
	return s.write(func(t tables) error { return s.append(t, blockTable, s.Height()+1, blocks) }, s.Height()+consensus.Instance(len(blocks)))
}

// WriteAndPrune also takes a step towards the pruning, in the same write.
func (s *Store) WriteAndPrune(blocks []Block, outcome Outcome, pruning Pruning) error {
	return s.write(func(t tables) error {
		if err := s.append(t, blockTable, s.Height()+1, blocks); err != nil {
			return err
		}
		return errors.Join(outcome.put(t), s.prune(t, pruning, len(blocks)))
	}, s.Height()+consensus.Instance(len(blocks)))
}

func (s *Store) write(change func(tables) error, last consensus.Instance) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.broken != nil {
		return s.broken
	}
	if err := s.db.update(func(t tables) error { return change(s.watch(t)) }); err != nil {
		s.broken = fmt.Errorf("writing the block store: %w", err)
		return s.broken
	}
	s.height.Store(uint64(last))
	return nil
}

func (s *Store) append(t tables, name table, first consensus.Instance, blocks []Block) error {
	for i, b := range blocks {
		height := first + consensus.Instance(i)
		for _, o := range b.Offences {
			if err := t.put(offenceTable, uint64(o.Height), slices.Concat(t.get(offenceTable, uint64(o.Height)), o.entry())); err != nil {
				return err
			}
		}
		s.index.add(height, b.Txs)
		if err := errors.Join(t.put(name, uint64(height), b.Record), s.index.flush(t, height)); err != nil {
			return err
		}
	}
	return nil
}
