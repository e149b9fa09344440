package kv

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/merkle"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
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

	state backend // nil until Start
	// file is nil for an App in memory. From genesis version 2 it serves only as a lock.
	file *file
}

var (
	_ chain.Application = (*App)(nil)
	_ chain.Retainer    = (*App)(nil)
	_ chain.Governance  = (*App)(nil)
)

// New returns an App in memory, to which a node applies all blocks at each start.
func New() *App { return &App{} }

// Open returns an App that keeps its state in a file, or from genesis version 2 in a folder
// beside it: for kv.db, that is kv.state. Close it after the node.
func Open(path string) (*App, error) {
	f, err := openFile(path)
	if err != nil {
		return nil, fmt.Errorf("the key-value store %s: %w", path, err)
	}
	return &App{file: f}, nil
}

// Close saves the state, if it is on disk.
func (a *App) Close() (err error) {
	if a.file == nil {
		return nil
	}
	if a.state != nil {
		err = a.state.close()
	}
	return errors.Join(err, a.file.db.Close())
}

// Start reads the saved state, or else the genesis.
func (a *App) Start(_ context.Context, g *genesis.Genesis) (state chain.State, err error) {
	initial, err := parseState(g.Chain.AppState)
	if err != nil {
		return state, err
	}
	a.lottery, a.fixed = g.Lottery, initial.Fixed
	if err = a.openBackend(g.Version); err != nil {
		return state, err
	}
	if state, err = a.state.load(g); err == nil && state.Height == 0 {
		state.Hash, err = a.setFirstState(g, initial)
	}
	if err == nil {
		err = a.startAdministration(g, initial.admin)
	}
	a.open.Store(!a.fixed && initial.admin == nil)
	return state, err
}

func (a *App) openBackend(version genesis.Version) error {
	switch {
	case version < genesis.Version2:
		a.state = &flat{file: a.file}
	case a.file == nil:
		if p, ok := a.state.(*proven); !ok || !p.restored {
			a.state = &proven{store: merkle.New()}
		}
	case a.state == nil:
		dir := strings.TrimSuffix(a.file.db.Path(), ".db") + ".state"
		store, err := merkle.Open(dir)
		if err != nil {
			return err
		}
		a.state = &proven{store: store, dir: dir}
	}
	return nil
}

func (a *App) setFirstState(g *genesis.Genesis, initial initialState) (hash []byte, err error) {
	for _, member := range g.Roster().Members() {
		a.state.setStake(member)
	}
	values, err := initial.allValues()
	if err != nil {
		return nil, err
	}
	for key, value := range values {
		if w, err := parse(Set(key, "")); err != nil || string(w.key) != key {
			return nil, fmt.Errorf("the app_state of the genesis sets %.40q, which is not a key", key)
		}
		a.state.set([]byte(key), []byte(value))
	}
	if initial.admin != nil {
		a.state.set([]byte(AdministratorEntry), []byte(initial.admin.String()))
		a.state.set([]byte(SequenceEntry), []byte("0"))
	}
	return a.state.begin()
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
	before, total, count := a.state.stakes(m.Key)
	switch total = total - before + m.Stake; {
	case a.fixed:
		return errors.New("the genesis fixes the validators")
	case m.Stake == 0 && before == 0:
		return errors.New("that key is not a validator's")
	case total == 0:
		return errors.New("the last validator cannot be removed")
	case total > keys.MaxTotalStake:
		return fmt.Errorf("the total stake would be over the limit of %d", keys.MaxTotalStake)
	case before == 0 && count == consensus.MaxTickets:
		return fmt.Errorf("there are %d validators already", count)
	}
	return a.lottery.CheckKey(m.Key)
}

// Apply carries out the writes. One that fails gets a code and changes nothing.
func (a *App) Apply(_ context.Context, block *chain.Block) (outcome chain.Outcome, err error) {
	a.admin.forgeries = 0
	outcome.Results = make([]chain.Result, len(block.Txs))
	applied := make([][]byte, 0, len(block.Txs))
	for i, tx := range block.Txs {
		var w write
		if w, outcome.Results[i] = a.check(tx); outcome.Results[i].Code != 0 {
			continue
		}
		if applied = append(applied, tx); w.key != nil {
			a.state.set(w.key, w.value)
			continue
		}
		a.state.setStake(w.validator)
		a.countChange()
		outcome.Validators = append(outcome.Validators, w.validator)
		outcome.Results[i].Events = []chain.Event{chain.NewEvent("validator", "key", w.validator.Key.String(), "stake", fmt.Sprint(w.validator.Stake))}
	}
	outcome.Hash, err = a.state.seal(block.Height, applied)
	return outcome, err
}

// Commit lets queries see the block. What a crash loses, the node applies again.
func (a *App) Commit(context.Context) error { return a.state.commit() }

// RetainFrom is the height after the last that is saved.
func (a *App) RetainFrom() consensus.Instance { return a.state.retainFrom() }

// Query returns the value of the key in q.Data. From genesis version 2 it can prove that, or
// the key's absence, for any recent height.
func (a *App) Query(_ context.Context, q chain.Query) (chain.Answer, error) { return a.state.query(q) }
