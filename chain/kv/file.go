package kv

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

const (
	fileVersion = 1

	// The state is saved once it is this far ahead of the file. That bounds memory,
	// and the blocks to apply again after a crash, at no sync for most blocks.
	saveHeights = 1024
	saveKeys    = 1 << 14
	saveBytes   = 8 << 20
)

var (
	valueBucket  = []byte("values")
	ledgerBucket = []byte("ledger")
)

type file struct {
	db      *bbolt.DB
	network consensus.Hash
	saved   consensus.Instance
	behind  int // bytes written since
	// copying puts saves off during a backup, whose reading would block one that grows the file.
	copying atomic.Bool
}

func openFile(path string) (*file, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, errors.New("another process has it open")
	}
	if err != nil {
		return nil, fmt.Errorf("%w; if it is damaged, remove it, and it is rebuilt from the blocks", err)
	}
	return &file{db: db}, nil
}

func (f *file) due(height consensus.Instance, dirty int) bool {
	return height-f.saved >= saveHeights || dirty >= saveKeys || f.behind >= saveBytes
}

func (f *file) read(bucket, key []byte) (value []byte, err error) {
	err = f.db.View(func(tx *bbolt.Tx) error {
		if b := tx.Bucket(bucket); b != nil {
			value = bytes.Clone(b.Get(key))
		}
		return nil
	})
	return value, err
}

func (f *file) get(key []byte) ([]byte, error) { return f.read(valueBucket, key) }

// load fills an empty ledger, if one has been saved.
func (f *file) load(network consensus.Hash, l *ledger) error {
	f.network, f.behind = network, 0
	data, err := f.read(ledgerBucket, ledgerBucket)
	if err == nil && data != nil {
		err = l.decode(network, data)
	}
	if err != nil {
		return fmt.Errorf("the key-value store %s: %w", f.db.Path(), err)
	}
	f.saved = l.height
	return nil
}

func (f *file) save(l ledger, values map[string][]byte, last undo) error {
	err := f.db.Update(func(tx *bbolt.Tx) error {
		b, err := tx.CreateBucketIfNotExists(valueBucket)
		if err == nil {
			err = last.save(tx, l, f.network)
		}
		if err != nil {
			return err
		}
		// In order, or bbolt moves a node's entries along for each one.
		for _, key := range slices.Sorted(maps.Keys(values)) {
			if err := b.Put([]byte(key), values[key]); err != nil {
				return err
			}
		}
		if b, err = tx.CreateBucketIfNotExists(ledgerBucket); err != nil {
			return err
		}
		return b.Put(ledgerBucket, l.encode(f.network))
	})
	if err != nil {
		return fmt.Errorf("writing the key-value store: %w", err)
	}
	f.saved, f.behind = l.height, 0
	return nil
}

func (l *ledger) encode(network consensus.Hash) []byte {
	b := wire.AppendUint(slices.Concat([]byte{fileVersion}, network[:], l.hash[:]), l.height)
	b = wire.AppendUint(b, len(l.members))
	for _, key := range slices.Sorted(maps.Keys(l.members)) {
		b = wire.AppendUint(wire.AppendBytes(b, []byte(key)), l.members[key])
	}
	return b
}

func (l *ledger) decode(network consensus.Hash, data []byte) error {
	r := wire.NewReader(data)
	r.Version("the file", fileVersion)
	if theirs := r.Fixed(len(network)); r.Err() == nil && !bytes.Equal(theirs, network[:]) {
		return fmt.Errorf("it is of the network %x, and our genesis is of %s", theirs, network)
	}
	copy(l.hash[:], r.Fixed(len(l.hash)))
	l.height = consensus.Instance(r.Uint(math.MaxInt64))
	for range r.Count(keys.MaxMembers, 2) {
		l.setStake(keys.Member{Key: r.Bytes(keys.MaxKeySize), Stake: keys.Stake(r.Uint(uint64(keys.MaxTotalStake)))})
	}
	return r.Finish()
}
