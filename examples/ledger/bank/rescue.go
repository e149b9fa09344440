package bank

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/merkle"
)

var (
	_ chain.Exporter = (*Bank)(nil)
	_ chain.Reverter = (*Bank)(nil)
	_ chain.Copier   = (*Bank)(nil)
)

// firstState is the app_state of a genesis. Only an exported one needs nonces.
type firstState struct {
	Balances map[string]Amount `json:"balances"`
	Nonces   map[string]Nonce  `json:"nonces,omitempty"`
}

// Export returns every account as the app_state of a new genesis.
func (b *Bank) Export(context.Context) ([]byte, error) {
	state := firstState{map[string]Amount{}, map[string]Nonce{}}
	err := b.store.Read(0, func(v merkle.View) error {
		return v.Each(func(key, value []byte) error {
			if bytes.Equal(key, networkKey) {
				return nil
			}
			account, err := DecodeAccount(value)
			if state.Balances[string(key)] = account.Balance; account.Nonce > 0 {
				state.Nonces[string(key)] = account.Nonce
			}
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return json.Marshal(state)
}

func parseNonces(appState []byte, balances map[Address]Amount) (map[Address]Nonce, error) {
	var state firstState
	if err := json.Unmarshal(appState, &state); err != nil {
		return nil, err
	}
	nonces := map[Address]Nonce{}
	for text, nonce := range state.Nonces {
		address, err := ParseAddress(text)
		if err != nil {
			return nil, err
		}
		_, twice := nonces[address]
		if _, funded := balances[address]; twice || !funded {
			return nil, fmt.Errorf("%s has two nonces, or a nonce and no balance", address)
		}
		nonces[address] = nonce
	}
	return nonces, nil
}

// Rollback undoes the last block.
func (b *Bank) Rollback(context.Context) error { return b.store.Rollback() }

// Backup lets `peer backup` copy the accounts while the node runs.
func (b *Bank) Backup(context.Context) (func(context.Context, string) error, error) {
	return b.store.Backup(), nil
}
