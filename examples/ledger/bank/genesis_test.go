package bank_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/examples/ledger/bank"
	"github.com/tombola-bft/tombola/keys"
)

func TestABadAppStateIsNamed(t *testing.T) {
	for state, want := range map[string]string{
		``:                           "funds no account",
		`{"balance": {}}`:            `unknown field "balance"`,
		`{"balances": {"alice": 1}}`: "64 hexadecimal digits",
		fmt.Sprintf(`{"balances": {"%s": -1}}`, alice):                                          "number -1",
		fmt.Sprintf(`{"balances": {"%s": 1, "%s": 18446744073709551615}}`, alice, bob):          "add up to more than",
		fmt.Sprintf(`{"balances": {"%s": 1, "%s": 2}}`, alice, strings.ToUpper(alice.String())): "twice",
	} {
		if _, err := openBank(t).Start(t.Context(), newGenesis(t, state)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", state, err, want)
		}
	}
}

func TestAnotherNetworksAccountsAreRefused(t *testing.T) {
	b, state := openBank(t), string(options.Genesis.Chain.AppState)
	if _, err := b.Start(t.Context(), newGenesis(t, state)); err != nil {
		t.Fatal(err)
	}
	if _, err := b.Start(t.Context(), newGenesis(t, state)); err == nil || !strings.Contains(err.Error(), "those of the network") {
		t.Errorf("got %v", err)
	}
}

func openBank(t *testing.T) *bank.Bank {
	t.Helper()
	b, err := bank.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = b.Close() })
	return b
}

// newGenesis is of another network each time.
func newGenesis(t *testing.T, appState string) *genesis.Genesis {
	t.Helper()
	o := genesis.Options{Validators: genesis.ValidatorsOf(nil, keys.Generate())}
	if appState != "" {
		o.Chain.AppState = []byte(appState)
	}
	g, err := genesis.New(o)
	if err != nil {
		t.Fatal(err)
	}
	return g
}
