package kv

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// undoBucket holds what the last saved block replaced. Each value has a byte before it, and is
// that byte alone, wasUnset, for a new key. The ledger before the block is under undoBucket in ledgerBucket.
var undoBucket = []byte("undo")

const (
	wasUnset byte = iota
	wasSet
)

// Rollback undoes the last block that is saved. Start the App again afterwards.
func (a *App) Rollback(context.Context) error { return a.state.rollback() }

func (p *proven) rollback() error { return p.store.Rollback() }

// An undo is what one block replaced in a flat state.
type undo struct {
	height consensus.Instance
	hash   consensus.Hash
	stakes map[string]keys.Stake
	// values has nil for a key whose earlier value, if any, is the one in the file.
	values map[string][]byte
}

func (f *flat) noteValue(key []byte) {
	if _, noted := f.next.values[string(key)]; noted || f.file == nil {
		return
	}
	if f.next.values == nil {
		f.next.values = map[string][]byte{}
	}
	f.next.values[string(key)] = f.values[string(key)]
}

func (f *flat) setStake(m keys.Member) {
	if f.next.stakes == nil {
		f.next.stakes = map[string]keys.Stake{}
	}
	if _, noted := f.next.stakes[string(m.Key)]; !noted {
		f.next.stakes[string(m.Key)] = f.members[string(m.Key)]
	}
	f.ledger.setStake(m)
}

// save must come before the new values are written.
func (u undo) save(tx *bbolt.Tx, after ledger, network consensus.Hash) error {
	if tx.Bucket(undoBucket) != nil {
		if err := tx.DeleteBucket(undoBucket); err != nil {
			return err
		}
	}
	replaced, err := tx.CreateBucket(undoBucket)
	if err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(u.values)) {
		value, entry := u.values[key], []byte{wasUnset}
		if value == nil {
			value = tx.Bucket(valueBucket).Get([]byte(key))
		}
		if value != nil {
			entry = append([]byte{wasSet}, value...)
		}
		if err := replaced.Put([]byte(key), entry); err != nil {
			return err
		}
	}
	before := ledger{height: u.height, hash: u.hash, members: maps.Clone(after.members)}
	for key, stake := range u.stakes {
		before.setStake(keys.Member{Key: keys.PublicKey(key), Stake: stake})
	}
	ledgers, err := tx.CreateBucketIfNotExists(ledgerBucket)
	if err != nil {
		return err
	}
	return ledgers.Put(undoBucket, before.encode(network))
}

func (f *flat) rollback() error {
	if f.file == nil {
		return errors.New("a store in memory begins afresh at each start, and needs no rollback")
	}
	if err := f.close(); err != nil {
		return err
	}
	return f.file.db.Update(func(tx *bbolt.Tx) error {
		replaced, values, ledgers := tx.Bucket(undoBucket), tx.Bucket(valueBucket), tx.Bucket(ledgerBucket)
		if replaced == nil {
			return errors.New("the file does not say what its last block replaced: remove " + f.file.db.Path() + ", and it is rebuilt from the blocks")
		}
		err := replaced.ForEach(func(key, entry []byte) error {
			if value, ok := bytes.CutPrefix(entry, []byte{wasSet}); ok {
				return values.Put(key, bytes.Clone(value))
			}
			return values.Delete(key)
		})
		return errors.Join(err, ledgers.Put(ledgerBucket, bytes.Clone(ledgers.Get(undoBucket))), ledgers.Delete(undoBucket), tx.DeleteBucket(undoBucket))
	})
}
