package bank_test

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"reflect"
	"testing"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/apptest"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/examples/ledger/bank"
)

var (
	aliceKey, alice = newAccount(1)
	bobKey, bob     = newAccount(2)
)

var options = apptest.Options{
	New:     func(dir string) (chain.Application, error) { return bank.Open(dir) },
	Genesis: genesis.Options{Chain: genesis.Chain{AppState: fmt.Appendf(nil, `{"balances": {"%s": 100}}`, alice)}},
}

func TestTransfer(t *testing.T) {
	apptest.Run(t, options, func(t *testing.T, net *apptest.Network) {
		net.Submit(bank.Sign(aliceKey, net.Genesis().ID(), bob, 30, 0))
		net.Restart(0)
		wantAccount(t, net, alice, bank.Account{Balance: 70, Nonce: 1})
		wantAccount(t, net, bob, bank.Account{Balance: 30})
	})
}

func TestAFailedTransferCanBeSentAgain(t *testing.T) {
	apptest.Run(t, options, func(t *testing.T, net *apptest.Network) {
		tx := bank.Sign(bobKey, net.Genesis().ID(), alice, 5, 0)
		if r := net.Submit(tx); r.Code != bank.CodeFunds || len(r.Events) > 0 {
			t.Errorf("with no funds: %+v", r)
		}
		wantAccount(t, net, bob, bank.Account{})
		net.Submit(bank.Sign(aliceKey, net.Genesis().ID(), bob, 5, 0))
		want := chain.NewEvent("transfer", "from", bob.String(), "to", alice.String(), "amount", "5")
		if r := net.Submit(tx); r.Code != 0 || !reflect.DeepEqual(r.Events[0], want) {
			t.Errorf("with funds: %+v", r)
		}
		wantAccount(t, net, bob, bank.Account{Nonce: 1})
	})
}

func TestPayingOneselfMakesNoCoins(t *testing.T) {
	apptest.Run(t, options, func(t *testing.T, net *apptest.Network) {
		net.Submit(bank.Sign(aliceKey, net.Genesis().ID(), alice, 60, 0))
		wantAccount(t, net, alice, bank.Account{Balance: 100, Nonce: 1})
	})
}

func TestTransfersSentBackwardsAllSucceed(t *testing.T) {
	apptest.Run(t, options, func(t *testing.T, net *apptest.Network) {
		var txs [][]byte
		for n := range bank.Nonce(50) {
			txs = append(txs, bank.Sign(aliceKey, net.Genesis().ID(), bob, 1, 49-n))
		}
		if err := errors.Join(net.Node(0).Add(t.Context(), txs...)...); err != nil {
			t.Fatal(err)
		}
		net.Blocks(3)
		wantAccount(t, net, alice, bank.Account{Balance: 50, Nonce: 50})
	})
}

func TestANonceThatIsAheadFailsAndDoesNotLinger(t *testing.T) {
	apptest.Run(t, options, func(t *testing.T, net *apptest.Network) {
		if r := net.Submit(bank.Sign(aliceKey, net.Genesis().ID(), bob, 1, 7)); r.Code != bank.CodeNonceAhead {
			t.Errorf("got %+v", r)
		}
		wantAccount(t, net, alice, bank.Account{Balance: 100})
	})
}

func TestWhatCanNeverSucceedIsRefused(t *testing.T) {
	apptest.Run(t, options, func(t *testing.T, net *apptest.Network) {
		paid := bank.Sign(aliceKey, net.Genesis().ID(), bob, 1, 0)
		net.Submit(paid)
		for tx, code := range hopeless(paid) {
			_, err := net.Node(0).SubmitAction(t.Context(), chain.Again([]byte(tx)))
			if refused, ok := errors.AsType[*chain.RefusedError](err); !ok || refused.Result.Code != code {
				t.Errorf("%s: got %v, want code %d", tx, err, code)
			}
		}
	})
}

// A faulty proposer asks no CheckTxs.
func TestWhatCanNeverSucceedChangesNothingInABlock(t *testing.T) {
	b, g := openBank(t), newGenesis(t, string(options.Genesis.Chain.AppState))
	if _, err := b.Start(t.Context(), g); err != nil {
		t.Fatal(err)
	}
	height := consensus.Instance(0)
	apply := func(tx []byte) chain.Outcome {
		height++
		out, err := b.Apply(t.Context(), &chain.Block{Header: chain.Header{Height: height}, Txs: [][]byte{tx}})
		if err = errors.Join(err, b.Commit(t.Context())); err != nil {
			t.Fatal(err)
		}
		return out
	}
	paid := bank.Sign(aliceKey, g.ID(), bob, 1, 0)
	before := apply(paid)
	for tx, code := range hopeless(paid) {
		if out := apply([]byte(tx)); out.Results[0].Code != code || !bytes.Equal(out.Hash, before.Hash) {
			t.Errorf("%s: got %+v, want code %d and the hash %x", tx, out, code, before.Hash)
		}
	}
}

func TestBadQueriesGetACode(t *testing.T) {
	b := openBank(t)
	for _, q := range []chain.Query{
		{Path: "acount", Data: alice.Key()}, {Path: bank.AccountPath, Data: []byte("alice")}, {Path: bank.AccountPath, Data: alice.Key(), Height: 9},
	} {
		if a, err := b.Query(t.Context(), q); err != nil || a.Code == 0 || a.Log == "" {
			t.Errorf("%+v: got %+v, %v", q, a, err)
		}
	}
}

// hopeless gives the codes of transactions that come after Alice has paid Bob 1 with nonce 0.
func hopeless(paid []byte) map[string]chain.Code {
	return map[string]chain.Code{
		"pay bob":    bank.CodeMalformed,
		string(paid): bank.CodeNonceUsed,
		string(bytes.Replace(paid, []byte(" 1 0 "), []byte(" 1 1 "), 1)): bank.CodeSignature,
		string(bank.Sign(aliceKey, consensus.Hash{1}, bob, 1, 1)):        bank.CodeSignature,
	}
}

func newAccount(seed byte) (ed25519.PrivateKey, bank.Address) {
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return key, bank.AddressOf(key)
}

func wantAccount(t *testing.T, net *apptest.Network, address bank.Address, want bank.Account) {
	t.Helper()
	answer := net.Query(chain.Query{Path: bank.AccountPath, Data: address.Key()})
	if got, err := bank.DecodeAccount(answer.Value); err != nil || answer.Code != 0 || got != want {
		t.Errorf("%s has %+v, want %+v (%v, %s)", address, got, want, err, answer.Log)
	}
}
