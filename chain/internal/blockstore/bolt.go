package blockstore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/tombola-bft/tombola/internal/durable"
)

// ErrDamaged is wrapped by errors about a file that does not hold what was written.
var ErrDamaged = errors.New("the file is damaged; remove it and the application's state, keep the journal, and the node will catch up")

var (
	bucketNames = [tableCount][]byte{[]byte("meta"), []byte("blocks"), []byte("outcomes"), []byte("validators"), []byte("offences"), []byte("index"), []byte("results"), []byte("stubs"), []byte("handovers")}
	onlyKey     = []byte{0}
)

// bbolt writes a whole leaf again whenever one of its keys changes. A value over
// this size gets a bucket of its own, so that it is written once.
const largeValue = 1 << 10

type boltDatabase struct{ db *bbolt.DB }

func openBolt(path string, noSync bool) (database, error) {
	var b boltDatabase
	err := guarded(func() (err error) {
		b.db, err = bbolt.Open(path, 0o600, &bbolt.Options{
			Timeout: time.Second, NoSync: noSync, NoGrowSync: noSync, FreelistType: bbolt.FreelistMapType, NoStatistics: true,
		})
		return err
	})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errors.New("another process has it open")
	case errors.Is(err, bolterrors.ErrInvalid) || errors.Is(err, bolterrors.ErrChecksum):
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	case err != nil:
		return nil, err
	}
	err = b.update(func(t tables) error {
		for _, name := range bucketNames {
			if _, err := t.(*boltTables).tx.CreateBucketIfNotExists(name); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil && !noSync {
		err = durable.SyncDir(filepath.Dir(path))
	}
	if err != nil {
		return nil, errors.Join(err, b.close())
	}
	return b, nil
}

// guarded turns bbolt's panics and faults on a damaged page into an error.
func guarded(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", ErrDamaged, cause)
		}
	}()
	return use()
}

func (b boltDatabase) view(read func(tables) error) error {
	return guarded(func() error { return b.db.View(func(tx *bbolt.Tx) error { return read(&boltTables{tx: tx}) }) })
}

func (b boltDatabase) update(write func(tables) error) error {
	return guarded(func() error { return b.db.Update(func(tx *bbolt.Tx) error { return write(&boltTables{tx: tx}) }) })
}

func (b boltDatabase) close() error { return b.db.Close() }

type boltTables struct {
	tx      *bbolt.Tx
	buckets [tableCount]*bbolt.Bucket
}

func (t *boltTables) bucket(name table) *bbolt.Bucket {
	if t.buckets[name] == nil {
		t.buckets[name] = t.tx.Bucket(bucketNames[name])
		if name != indexTable {
			t.buckets[name].FillPercent = 1 // its keys only ever rise
		}
	}
	return t.buckets[name]
}

func boltKey(key uint64) []byte { return binary.BigEndian.AppendUint64(nil, key) }

func (t *boltTables) get(name table, key uint64) []byte {
	b, k := t.bucket(name), boltKey(key)
	if own := b.Bucket(k); own != nil {
		return own.Get(onlyKey)
	}
	return b.Get(k)
}

func (t *boltTables) floor(name table, key uint64) uint64 {
	c := t.bucket(name).Cursor()
	k, _ := c.Seek(boltKey(key))
	if k == nil {
		k, _ = c.Last()
	} else if binary.BigEndian.Uint64(k) > key {
		k, _ = c.Prev()
	}
	if k == nil {
		return 0
	}
	return binary.BigEndian.Uint64(k)
}

func (t *boltTables) put(name table, key uint64, value []byte) error {
	b, k := t.bucket(name), boltKey(key)
	remove := b.Delete
	if b.Bucket(k) != nil {
		remove = b.DeleteBucket
	}
	if err := remove(k); err != nil || value == nil {
		return err
	}
	if len(value) <= largeValue {
		return b.Put(k, value)
	}
	own, err := b.CreateBucket(k)
	if err != nil {
		return err
	}
	return own.Put(onlyKey, value)
}

func (t *boltTables) ceiling(name table, key uint64) uint64 {
	if k, _ := t.bucket(name).Cursor().Seek(boltKey(key)); k != nil {
		return binary.BigEndian.Uint64(k)
	}
	return 0
}
