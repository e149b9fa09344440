package bank

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
)

// networkKey holds the id of the network whose genesis funded the store. No address spells it.
var networkKey = []byte("network")

// fund commits the state of height 0.
func (b *Bank) fund(appState []byte) error {
	balances, err := parseBalances(appState)
	if err != nil {
		return err
	}
	b.store.Set(networkKey, []byte(b.network.String()))
	nonces, err := parseNonces(appState, balances)
	if err != nil {
		return err
	}
	for address, balance := range balances { // the store's hash does not depend on the order
		b.store.Set(address.Key(), Account{balance, nonces[address]}.encode())
	}
	if _, err := b.store.Seal(0); err != nil {
		return err
	}
	return b.store.Commit()
}

func parseBalances(appState []byte) (map[Address]Amount, error) {
	const form = `it must be {"balances": {"ADDRESS": AMOUNT, ...}}`
	var state firstState
	decoder := json.NewDecoder(bytes.NewReader(appState))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&state); err != nil && len(appState) > 0 {
		return nil, fmt.Errorf("%s: %w", form, err)
	}
	balances, total := map[Address]Amount{}, Amount(0)
	for text, balance := range state.Balances {
		address, err := ParseAddress(text)
		if err != nil {
			return nil, err
		}
		if _, twice := balances[address]; twice {
			return nil, fmt.Errorf("it names %s twice", address)
		}
		// Transfers keep the total, so after this no balance can overflow.
		if balance > math.MaxUint64-total {
			return nil, fmt.Errorf("its balances add up to more than %d", Amount(math.MaxUint64))
		}
		balances[address], total = balance, total+balance
	}
	if total == 0 {
		return nil, fmt.Errorf("it funds no account; %s", form)
	}
	return balances, nil
}
