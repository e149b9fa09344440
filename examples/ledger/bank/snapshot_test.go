package bank_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/examples/ledger/bank"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

func TestABankGoesOnFromASnapshot(t *testing.T) {
	ctx, o := t.Context(), options.Genesis
	o.Validators = genesis.ValidatorsOf(nil, keys.Generate())
	g := must.Get(genesis.New(o))
	open := func(dir string) *bank.Bank {
		b := must.Get(bank.Open(dir))
		t.Cleanup(func() { _ = b.Close() })
		return b
	}
	pay := func(b *bank.Bank, height consensus.Instance) []byte {
		block := &chain.Block{Txs: [][]byte{bank.Sign(aliceKey, g.ID(), bob, 30, bank.Nonce(height-1))}}
		block.Height = height
		out := must.Get(b.Apply(ctx, block))
		if err := b.Commit(ctx); err != nil || out.Results[0].Code != 0 {
			t.Fatalf("block %d: %+v, %v", height, out.Results, err)
		}
		return out.Hash
	}

	old := open(t.TempDir())
	must.Get(old.Start(ctx, g))
	final := chain.State{Height: 1, Hash: pay(old, 1)}
	write := must.Get(old.Snapshot(ctx, 1))
	next := pay(old, 2) // which must not get into the snapshot
	var snapshot bytes.Buffer
	must.Do(write(ctx, &snapshot))

	dir := t.TempDir()
	fresh := open(dir)
	if err := fresh.Restore(ctx, g, chain.State{Height: 2, Hash: next}, bytes.NewReader(snapshot.Bytes())); !errors.Is(err, chain.ErrFalseSnapshot) {
		t.Errorf("the accounts of another height give %v", err)
	}
	must.Do(fresh.Restore(ctx, g, final, &snapshot))
	must.Do(fresh.Close())
	fresh = open(dir)
	if state := must.Get(fresh.Start(ctx, g)); state.Height != 1 || !bytes.Equal(state.Hash, final.Hash) || fresh.RetainFrom() != 2 {
		t.Errorf("it starts with %+v, and needs the blocks from %d", state, fresh.RetainFrom())
	}
	if !bytes.Equal(pay(fresh, 2), next) {
		t.Error("the next block gives another state")
	}
}
