// Package decisions stores the records of decided agreement instances in bbolt. It touches
// only its own file.
package decisions

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// The bucket's name holds the format's version.
var bucket = []byte("decisions/1")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A Record is an instance's encoded decision.
type Record struct {
	Instance consensus.Instance
	Data     []byte
}

// A Store is safe for concurrent use.
type Store struct {
	db *bbolt.DB

	mu    sync.RWMutex  // guards spans, and is never held in a transaction
	spans []engine.Span // ascending, and no two touch
}

// Open opens the file, or makes it. With noSync a power cut can lose or damage it.
func Open(path string, noSync bool) (*Store, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, NoSync: noSync})
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	s := &Store{db: db}
	if err := db.Update(s.load); err != nil {
		return nil, errors.Join(fmt.Errorf("reading %s: %w", path, err), db.Close())
	}
	return s, nil
}

func (s *Store) load(tx *bbolt.Tx) error {
	if name, _ := tx.Cursor().First(); name != nil && tx.Bucket(bucket) == nil {
		return fmt.Errorf("its format is %.40q, and this program reads %q", name, bucket)
	}
	b, err := tx.CreateBucketIfNotExists(bucket)
	if err != nil {
		return err
	}
	return b.ForEach(func(key, _ []byte) error {
		if len(key) != 8 {
			return errors.New("it is damaged")
		}
		s.spans = withInstance(s.spans, consensus.Instance(binary.BigEndian.Uint64(key)))
		return nil
	})
}

func keyOf(k consensus.Instance) []byte { return binary.BigEndian.AppendUint64(nil, uint64(k)) }

// bbolt checks only its first two pages, so each value carries a sum of its own.
func checksum(key, data []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, data)
}

// Put durably stores, with one sync, those records that are new, and returns them.
// A stored decision is never replaced.
func (s *Store) Put(records ...Record) (added []Record, err error) {
	if len(records) == 0 {
		return nil, nil
	}
	err = s.db.Update(func(tx *bbolt.Tx) error {
		b := tx.Bucket(bucket)
		b.FillPercent = 0.9 // instances mostly come in order
		for _, r := range records {
			key := keyOf(r.Instance)
			if b.Get(key) != nil {
				continue
			}
			if err := b.Put(key, append(binary.BigEndian.AppendUint32(nil, checksum(key, r.Data)), r.Data...)); err != nil {
				return err
			}
			added = append(added, r)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("writing %s: %w", s.db.Path(), err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range records {
		s.spans = withInstance(s.spans, r.Instance)
	}
	return added, nil
}

// Get returns an instance's record, or nil.
func (s *Store) Get(k consensus.Instance) (data []byte, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		key := keyOf(k)
		value := tx.Bucket(bucket).Get(key)
		if value == nil {
			return nil
		}
		if len(value) < 4 || binary.BigEndian.Uint32(value) != checksum(key, value[4:]) {
			return fmt.Errorf("the decision of instance %d in %s is damaged", k, s.db.Path())
		}
		data = slices.Clone(value[4:])
		return nil
	})
	return data, err
}

// Has reports whether the instance is stored.
func (s *Store) Has(k consensus.Instance) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	_, found := locate(s.spans, k)
	return found
}

// Highest is the highest instance stored, if there is any.
func (s *Store) Highest() (consensus.Instance, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if len(s.spans) == 0 {
		return 0, false
	}
	return s.spans[len(s.spans)-1].Last, true
}

// Spans lists the last engine.MaxSpans runs of stored instances, in ascending order.
func (s *Store) Spans() []engine.Span {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Clone(s.spans[max(0, len(s.spans)-engine.MaxSpans):])
}

// Close closes the file.
func (s *Store) Close() error { return s.db.Close() }

// locate finds the span that holds k, or else the first one after it.
func locate(spans []engine.Span, k consensus.Instance) (int, bool) {
	i, _ := slices.BinarySearchFunc(spans, k, func(s engine.Span, k consensus.Instance) int { return cmp.Compare(s.Last, k) })
	return i, i < len(spans) && spans[i].First <= k
}

func withInstance(spans []engine.Span, k consensus.Instance) []engine.Span {
	i, found := locate(spans, k)
	follows, precedes := i > 0 && spans[i-1].Last+1 == k, i < len(spans) && spans[i].First == k+1
	switch {
	case found:
	case follows && precedes:
		spans[i-1].Last = spans[i].Last
		return slices.Delete(spans, i, i+1)
	case follows:
		spans[i-1].Last = k
	case precedes:
		spans[i].First = k
	default:
		return slices.Insert(spans, i, engine.Span{First: k, Last: k})
	}
	return spans
}
