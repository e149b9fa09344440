package kv

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// App is the application. Each node needs its own.
type App struct {
	chain.Base
	lottery eligibility.Lottery
	fixed   bool
	admin   administration
	// open tells other goroutines that anyone may change the validators.
	open atomic.Bool

	ledger
	// values holds all of them, or with a file those that have yet to be written to it.
	values map[string][]byte
	file   *file
	// applying is set from Apply to Commit, when the state must not be saved.
	applying bool
}

// A ledger is the state beside the values.
type ledger struct {
	height consensus.Instance
	// hash is chained over every write, so that a block costs no more than its size.
	hash   consensus.Hash
	stakes map[string]keys.Stake
	total  keys.Stake
}

var (
	_ chain.Application = (*App)(nil)
	_ chain.Governance  = (*App)(nil)
)

// New returns an App in memory, to which a node applies all blocks at each start.
func New() *App { return &App{} }

// Open returns an App that keeps its state in a file. Close it after the node.
func Open(path string) (*App, error) {
	f, err := openFile(path)
	if err != nil {
		return nil, fmt.Errorf("the key-value store %s: %w", path, err)
	}
	return &App{file: f}, nil
}

// Close saves the state, if there is a file.
func (a *App) Close() (err error) {
	if a.file == nil {
		return nil
	}
	if !a.applying && a.height > a.file.saved {
		err = a.file.save(a.ledger, a.values)
	}
	return errors.Join(err, a.file.db.Close())
}

// Start reads the file, or else the genesis.
func (a *App) Start(_ context.Context, g *genesis.Genesis) (chain.State, error) {
	initial, err := parseState(g.Chain.AppState)
	if err != nil {
		return chain.State{}, err
	}
	a.lottery, a.fixed, a.values, a.applying = g.Lottery, initial.Fixed, map[string][]byte{}, false
	a.ledger = ledger{hash: g.ID(), stakes: map[string]keys.Stake{}}
	if a.file != nil {
		if err := a.file.load(g.ID(), &a.ledger); err != nil {
			return chain.State{}, err
		}
	}
	if a.height == 0 {
		for _, member := range g.Roster().Members() {
			a.setStake(member)
		}
		for key, value := range initial.Values {
			if w, err := parse(Set(key, "")); err != nil || string(w.key) != key {
				return chain.State{}, fmt.Errorf("the app_state of the genesis sets %.40q, which is not a key", key)
			}
			a.values[key] = []byte(value)
		}
	}
	if err := a.startAdministration(g, initial.admin); err != nil {
		return chain.State{}, err
	}
	a.open.Store(!a.fixed && a.admin.key == nil)
	return chain.State{Height: a.height, Hash: bytes.Clone(a.hash[:])}, nil
}

// AnyoneMayChangeValidators is true unless the genesis fixes them or names an administrator.
func (a *App) AnyoneMayChangeValidators() bool { return a.open.Load() }

// CheckTxs refuses what would fail if it were applied now.
func (a *App) CheckTxs(_ context.Context, txs [][]byte, _ bool) ([]chain.Result, error) {
	results := make([]chain.Result, len(txs))
	a.admin.forgeries = 0
	for i, tx := range txs {
		_, results[i] = a.check(tx)
	}
	return results, nil
}

func (a *App) check(tx []byte) (write, chain.Result) {
	if a.admin.key != nil && bytes.HasPrefix(tx, []byte(validatorPrefix)) {
		return a.checkSigned(tx)
	}
	w, err := parse(tx)
	if err != nil {
		return w, chain.Result{Code: CodeMalformed, Log: err.Error()}
	}
	if w.key == nil {
		if err := a.checkStake(w.validator); err != nil {
			return w, chain.Result{Code: CodeForbidden, Log: err.Error()}
		}
	}
	return w, chain.Result{}
}

// checkStake refuses each change that would stop the node.
func (a *App) checkStake(m keys.Member) error {
	before := a.stakes[string(m.Key)]
	switch total := a.total - before + m.Stake; {
	case a.fixed:
		return errors.New("the genesis fixes the validators")
	case m.Stake == 0 && before == 0:
		return errors.New("that key is not a validator's")
	case total == 0:
		return errors.New("the last validator cannot be removed")
	case total > keys.MaxTotalStake:
		return fmt.Errorf("the total stake would be over the limit of %d", keys.MaxTotalStake)
	case before == 0 && len(a.stakes) == consensus.MaxTickets:
		return fmt.Errorf("there are %d validators already", len(a.stakes))
	}
	return a.lottery.CheckKey(m.Key)
}

func (l *ledger) setStake(m keys.Member) {
	l.total += m.Stake - l.stakes[string(m.Key)]
	if l.stakes[string(m.Key)] = m.Stake; m.Stake == 0 {
		delete(l.stakes, string(m.Key))
	}
}

// Apply carries out the writes. One that fails gets a code and changes nothing.
func (a *App) Apply(_ context.Context, block *chain.Block) (chain.Outcome, error) {
	a.height, a.applying, a.admin.forgeries = block.Height, true, 0
	outcome := chain.Outcome{Results: make([]chain.Result, len(block.Txs))}
	sum, length, size := sha256.New(), make([]byte, 0, 8), 0
	sum.Write(a.hash[:])
	for i, tx := range block.Txs {
		var w write
		if w, outcome.Results[i] = a.check(tx); outcome.Results[i].Code != 0 {
			continue
		}
		if w.key != nil {
			// A copy, or one value would keep its whole block in memory.
			a.values[string(w.key)] = append([]byte{}, w.value...)
		} else {
			a.setStake(w.validator)
			a.countChange()
			outcome.Validators = append(outcome.Validators, w.validator)
		}
		sum.Write(wire.AppendUint(length, len(tx)))
		sum.Write(tx)
		size += len(tx)
	}
	if size > 0 {
		a.hash = consensus.Hash(sum.Sum(nil))
	}
	if a.file != nil {
		a.file.behind += size
	}
	outcome.Hash = bytes.Clone(a.hash[:])
	return outcome, nil
}

// Commit saves the state now and then. What a crash loses, the node applies again.
func (a *App) Commit(context.Context) error {
	a.applying = false
	if a.file == nil || !a.file.due(a.height, len(a.values)) {
		return nil
	}
	if err := a.file.save(a.ledger, a.values); err != nil {
		return err
	}
	a.values = map[string][]byte{}
	return nil
}

// Query returns the value of the key in q.Data.
func (a *App) Query(_ context.Context, q chain.Query) (answer chain.Answer, err error) {
	answer.Height = a.height
	if q.Height != 0 && q.Height != a.height {
		answer.Code, answer.Log = CodeNotFound, fmt.Sprintf("only the latest state is kept, of height %d", a.height)
		return answer, nil
	}
	var key keys.PublicKey
	if hexKey, ok := bytes.CutPrefix(q.Data, []byte(validatorPrefix)); ok && key.UnmarshalText(hexKey) == nil {
		answer.Value = strconv.AppendUint(nil, uint64(a.stakes[string(key)]), 10)
		return answer, nil
	}
	if answer.Value, err = a.get(q.Data); answer.Value == nil {
		answer.Code, answer.Log = CodeNotFound, "the key is not set"
	}
	return answer, err
}

func (a *App) get(key []byte) ([]byte, error) {
	if value := a.values[string(key)]; value != nil || a.file == nil {
		return bytes.Clone(value), nil
	}
	return a.file.get(key)
}
