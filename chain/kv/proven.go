package kv

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/merkle"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

// No transaction can write these keys.
const (
	networkEntry = validatorPrefix + "network"
	totalEntry   = validatorPrefix + "total"
	countEntry   = validatorPrefix + "count"
)

// concurrentQueries is small, since a query waits for nothing but the disk.
const concurrentQueries = 8

// proven is the backend from genesis version 2. All of the state is in a Merkle tree.
type proven struct {
	store *merkle.Store
	dir   string
	// restored keeps a store in memory from being made anew at Start.
	restored bool
}

func (p *proven) load(g *genesis.Genesis) (chain.State, error) {
	p.store.Discard()
	ours := g.ID().String()
	if theirs := p.store.Get([]byte(networkEntry)); theirs == nil {
		p.store.Set([]byte(networkEntry), []byte(ours))
	} else if string(theirs) != ours {
		return chain.State{}, fmt.Errorf("the key-value store %s: it is of the network %s, and our genesis is of %s", p.dir, theirs, ours)
	}
	return chain.State{Height: p.store.Height(), Hash: p.store.Hash(), ConcurrentQueries: concurrentQueries}, nil
}

func (p *proven) begin() ([]byte, error) {
	hash, err := p.store.Seal(0)
	return hash, cmp.Or(err, p.store.Commit())
}

func (p *proven) get(key []byte) ([]byte, error) { return p.store.Get(key), nil }
func (p *proven) set(key, value []byte)          { p.store.Set(key, value) }

func stakeEntry(key keys.PublicKey) string { return validatorPrefix + key.String() }

// number is 0 for a key that is not set.
func (p *proven) number(key string) uint64 {
	n, _ := strconv.ParseUint(string(p.store.Get([]byte(key))), 10, 64)
	return n
}

func (p *proven) setNumber(key string, n uint64) {
	if n == 0 {
		p.store.Delete([]byte(key))
	} else {
		p.store.Set([]byte(key), strconv.AppendUint(nil, n, 10))
	}
}

func (p *proven) stakes(key keys.PublicKey) (stake, total keys.Stake, count int) {
	return keys.Stake(p.number(stakeEntry(key))), keys.Stake(p.number(totalEntry)), int(p.number(countEntry))
}

func (p *proven) setStake(m keys.Member) {
	before, total, count := p.stakes(m.Key)
	p.setNumber(stakeEntry(m.Key), uint64(m.Stake))
	p.setNumber(totalEntry, uint64(total-before+m.Stake))
	p.setNumber(countEntry, uint64(count)-min(uint64(before), 1)+min(uint64(m.Stake), 1))
}

func (p *proven) seal(height consensus.Instance, _ [][]byte) ([]byte, error) {
	return p.store.Seal(height)
}
func (p *proven) commit() error { return p.store.Commit() }
func (p *proven) close() error  { return p.store.Close() }

func (p *proven) retainFrom() consensus.Instance { return p.store.RetainFrom() }

// query gives a key that is no validator's the stake 0, unless it must prove what is stored.
func (p *proven) query(q chain.Query) (chain.Answer, error) {
	key, isStake := validatorIn(q.Data)
	if !isStake || q.Prove {
		return p.store.Answer(q)
	}
	q.Data = []byte(stakeEntry(key))
	answer, err := p.store.Answer(q)
	if err == nil && answer.Value == nil && (q.Height == 0 || q.Height == answer.Height) {
		answer = chain.Answer{Height: answer.Height, Value: []byte("0")}
	}
	return answer, err
}
