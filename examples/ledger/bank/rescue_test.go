package bank_test

import (
	"testing"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/examples/ledger/bank"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

func TestAnExportKeepsTheAccountsAndARollbackUndoesATransfer(t *testing.T) {
	start := func(appState []byte) (*bank.Bank, *genesis.Genesis) {
		g := must.Get(genesis.New(genesis.Options{Validators: genesis.ValidatorsOf(nil, keys.Generate()), Chain: genesis.Chain{AppState: appState}}))
		b := must.Get(bank.Open(t.TempDir()))
		t.Cleanup(func() { must.Do(b.Close()) })
		must.Get(b.Start(t.Context(), g))
		return b, g
	}
	want := func(b *bank.Bank, address bank.Address, account bank.Account) {
		t.Helper()
		if got := must.Get(bank.DecodeAccount(must.Get(b.Query(t.Context(), chain.Query{Data: address.Key()})).Value)); got != account {
			t.Errorf("got %+v, want %+v", got, account)
		}
	}
	old, g := start(options.Genesis.Chain.AppState)
	must.Get(old.Apply(t.Context(), &chain.Block{Header: chain.Header{Height: 1}, Txs: [][]byte{bank.Sign(aliceKey, g.ID(), bob, 100, 0)}}))
	must.Do(old.Commit(t.Context()))
	next, _ := start(must.Get(old.Export(t.Context())))
	want(next, alice, bank.Account{Nonce: 1})
	want(next, bob, bank.Account{Balance: 100})
	must.Do(old.Rollback(t.Context()))
	want(old, alice, bank.Account{Balance: 100})
	want(old, bob, bank.Account{})
}
