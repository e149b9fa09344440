package wholenode

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// A ledger takes any transaction. Its state is a hash of the blocks so far, kept in
// memory, so each start replays the whole store.
type ledger struct {
	chain.Base
	state [sha256.Size]byte
}

func (a *ledger) Start(context.Context, *genesis.Genesis) (chain.State, error) {
	clear(a.state[:])
	return chain.State{}, nil
}

func (a *ledger) Apply(_ context.Context, b *chain.Block) (chain.Outcome, error) {
	a.state = sha256.Sum256(slices.Concat(a.state[:], b.TxsHash[:]))
	return chain.Outcome{Hash: slices.Clone(a.state[:])}, nil
}

func (*ledger) Query(context.Context, chain.Query) (chain.Answer, error) { return chain.Answer{}, nil }

// A twinLedger makes blocks that differ from its twin's.
type twinLedger struct {
	ledger
	name string
}

func (a *twinLedger) Build(_ context.Context, draft *chain.Block, _ int) ([][]byte, error) {
	return [][]byte{fmt.Append(nil, a.name, "=", draft.Height)}, nil
}

// A watchedLedger is an honest node's. It may be slow, the node may die in it, and it tells
// the judge of each block.
type watchedLedger struct {
	ledger
	life    *life
	applied *chain.Block
}

func (a *watchedLedger) Start(ctx context.Context, g *genesis.Genesis) (chain.State, error) {
	state, err := a.ledger.Start(ctx, g)
	if a.life.world.plan.storeFirst {
		storeFirst(&state)
	}
	return state, err
}

func (a *watchedLedger) Build(_ context.Context, draft *chain.Block, _ int) ([][]byte, error) {
	a.life.owe()
	if script := a.life.world.script; script != nil {
		script.SawDraft(draft.Header)
	}
	return draft.Txs, nil
}

func (a *watchedLedger) Check(context.Context, *chain.Block) (bool, error) {
	a.life.owe()
	return true, nil
}

func (a *watchedLedger) Apply(ctx context.Context, b *chain.Block) (chain.Outcome, error) {
	a.life.owe()
	a.applied = b
	a.life.world.applied(a.life.id, b)
	if err := a.life.storeWrite(); err != nil {
		return chain.Outcome{}, err
	}
	outcome, err := a.ledger.Apply(ctx, b)
	if script := a.life.world.script; script != nil {
		next := b.Header
		next.Height, next.Parent, next.AppHash, next.Time = b.Height+1, b.Hash(), outcome.Hash, b.Time.Add(time.Microsecond)
		script.SawOutcome(next)
	}
	return outcome, err
}

func (a *watchedLedger) Commit(context.Context) error {
	a.life.world.judge.acknowledged(a.life.id, a.applied.Height)
	return a.life.storeWrite()
}
