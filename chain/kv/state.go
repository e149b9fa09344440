package kv

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// initialState is the app_state of a genesis.
type initialState struct {
	Fixed  bool              `json:"fixed_validators,omitempty"`
	Values map[string]string `json:"values,omitempty"`
	// HexValues has keys and values in hexadecimal, for those that are not text.
	HexValues map[string]string `json:"hex_values,omitempty"`
	// Raw, so that null is not taken for a network that anyone may change.
	Administrator json.RawMessage `json:"administrator,omitempty"`

	admin keys.PublicKey
}

func parseState(appState []byte) (s initialState, err error) {
	if len(appState) == 0 {
		return s, nil
	}
	decoder := json.NewDecoder(bytes.NewReader(appState))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&s); err != nil {
		return s, fmt.Errorf("the app_state of the genesis is not for the key-value application, "+
			"which knows fixed_validators, values, hex_values and administrator: %w", err)
	}
	if s.Administrator == nil {
		return s, nil
	}
	if s.Fixed {
		return s, errors.New("the app_state of the genesis both fixes the validators and names an administrator to change them")
	}
	if err = json.Unmarshal(s.Administrator, &s.admin); err == nil {
		// That lottery has Ed25519's curve, and refuses the keys under which anyone can sign.
		err = eligibility.ECVRF().CheckKey(s.admin)
	}
	if err != nil {
		return s, fmt.Errorf("the administrator in the app_state of the genesis is not a public key from `peer admin keygen`: %w", err)
	}
	return s, nil
}

// WithAdministrator adds an administrator to an app_state, which may be empty.
func WithAdministrator(appState []byte, key keys.PublicKey) ([]byte, error) {
	s, err := parseState(appState)
	if err != nil {
		return nil, err
	}
	if s.admin != nil && !bytes.Equal(s.admin, key) {
		return nil, fmt.Errorf("the app_state already names the administrator %s", s.admin)
	}
	s.Administrator = fmt.Appendf(nil, "%q", key.String())
	if appState, err = json.Marshal(s); err != nil {
		return nil, err
	}
	_, err = parseState(appState)
	return appState, err
}

// AdministratorOf returns the key that a genesis for this application names, or nil.
func AdministratorOf(g *genesis.Genesis) keys.PublicKey {
	s, err := parseState(g.Chain.AppState)
	if err != nil {
		return nil
	}
	return s.admin
}
