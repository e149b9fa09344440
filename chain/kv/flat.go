package kv

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"strconv"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// A backend holds the state, as the network's genesis version has it.
type backend interface {
	// load returns where the state stands. At height 0 it is empty, or as the genesis set it.
	load(g *genesis.Genesis) (chain.State, error)
	// begin ends the setting of the first state, and returns its hash.
	begin() ([]byte, error)

	get(key []byte) ([]byte, error)
	set(key, value []byte)
	// stakes returns a validator's, the total, and the number of validators.
	stakes(key keys.PublicKey) (stake, total keys.Stake, count int)
	setStake(keys.Member)

	// seal ends a block, in which these transactions succeeded, and returns the state's hash.
	seal(height consensus.Instance, applied [][]byte) ([]byte, error)
	commit() error
	query(chain.Query) (chain.Answer, error)
	retainFrom() consensus.Instance
	close() error

	// each shows every committed key and value, in any order.
	each(visit func(key, value []byte)) error
	rollback() error
	backup() (write func(ctx context.Context, dir string) error)
}

// flat is the backend of genesis version 1. It has no proofs, and keeps only the latest state.
type flat struct {
	ledger
	// values holds all of them, or with a file those that have yet to be written to it.
	values map[string][]byte
	file   *file
	// applying is set from seal to commit, when the state must not be saved.
	applying bool
	// last undoes the last block that was committed, and next the one being applied.
	last, next undo
}

// A ledger is the state beside the values.
type ledger struct {
	height consensus.Instance
	// hash is chained over every write, so that a block costs no more than its size.
	hash    consensus.Hash
	members map[string]keys.Stake
	total   keys.Stake
}

func (f *flat) load(g *genesis.Genesis) (state chain.State, err error) {
	f.ledger, f.values, f.applying = ledger{hash: g.ID(), members: map[string]keys.Stake{}}, map[string][]byte{}, false
	if f.file != nil {
		err = f.file.load(g.ID(), &f.ledger)
	}
	return chain.State{Height: f.height, Hash: bytes.Clone(f.hash[:])}, err
}

func (f *flat) begin() ([]byte, error) {
	f.next = undo{}
	return bytes.Clone(f.hash[:]), nil
}

func (f *flat) get(key []byte) ([]byte, error) {
	if value := f.values[string(key)]; value != nil || f.file == nil {
		return bytes.Clone(value), nil
	}
	return f.file.get(key)
}

// set copies the value, or one would keep its whole block in memory.
func (f *flat) set(key, value []byte) {
	f.noteValue(key)
	f.values[string(key)] = append([]byte{}, value...)
}

func (l *ledger) stakes(key keys.PublicKey) (stake, total keys.Stake, count int) {
	return l.members[string(key)], l.total, len(l.members)
}

func (l *ledger) setStake(m keys.Member) {
	l.total += m.Stake - l.members[string(m.Key)]
	if l.members[string(m.Key)] = m.Stake; m.Stake == 0 {
		delete(l.members, string(m.Key))
	}
}

func (f *flat) seal(height consensus.Instance, applied [][]byte) ([]byte, error) {
	f.next.height, f.next.hash = f.height, f.hash
	f.height, f.applying = height, true
	sum, length := sha256.New(), make([]byte, 0, 8)
	sum.Write(f.hash[:])
	for _, tx := range applied {
		sum.Write(wire.AppendUint(length, len(tx)))
		if sum.Write(tx); f.file != nil {
			f.file.behind += len(tx)
		}
	}
	if len(applied) > 0 {
		f.hash = consensus.Hash(sum.Sum(nil))
	}
	return bytes.Clone(f.hash[:]), nil
}

// commit saves the state now and then. What a crash loses, the node applies again.
func (f *flat) commit() error {
	f.applying, f.last, f.next = false, f.next, undo{}
	if f.file == nil || f.file.copying.Load() || !f.file.due(f.height, len(f.values)) {
		return nil
	}
	if err := f.file.save(f.ledger, f.values, f.last); err != nil {
		return err
	}
	f.values = map[string][]byte{}
	return nil
}

func (f *flat) query(q chain.Query) (answer chain.Answer, err error) {
	answer.Height = f.height
	if q.Height != 0 && q.Height != f.height {
		answer.Code, answer.Log = CodeNotFound, fmt.Sprintf("only the latest state is kept, of height %d", f.height)
		return answer, nil
	}
	if key, ok := validatorIn(q.Data); ok {
		answer.Value = strconv.AppendUint(nil, uint64(f.members[string(key)]), 10)
		return answer, nil
	}
	if answer.Value, err = f.get(q.Data); answer.Value == nil {
		answer.Code, answer.Log = CodeNotFound, "the key is not set"
	}
	return answer, err
}

func (f *flat) retainFrom() consensus.Instance {
	if f.file == nil {
		return 0
	}
	return f.file.saved + 1
}

func (f *flat) close() error {
	if f.file == nil || f.applying || f.height <= f.file.saved {
		return nil
	}
	return f.file.save(f.ledger, f.values, f.last)
}

// validatorIn reads a query for a stake.
func validatorIn(data []byte) (key keys.PublicKey, ok bool) {
	hexKey, ok := bytes.CutPrefix(data, []byte(validatorPrefix))
	ok = ok && key.UnmarshalText(hexKey) == nil
	return key, ok
}
