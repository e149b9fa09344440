package kv

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"unicode/utf8"

	"go.etcd.io/bbolt"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/merkle"
)

var (
	_ chain.Exporter = (*App)(nil)
	_ chain.Reverter = (*App)(nil)
	_ chain.Copier   = (*App)(nil)
)

// Export returns an app_state with every value, and with who may change the validators. Their
// stakes come from the new genesis, and the administrator's changes are counted from 1 again.
func (a *App) Export(context.Context) ([]byte, error) {
	s := initialState{Fixed: a.fixed, Values: map[string]string{}, HexValues: map[string]string{}}
	if a.admin.key != nil {
		s.Administrator = fmt.Appendf(nil, "%q", a.admin.key.String())
	}
	err := a.state.each(func(key, value []byte) {
		switch {
		case bytes.HasPrefix(key, []byte(validatorPrefix)):
		case utf8.Valid(key) && utf8.Valid(value):
			s.Values[string(key)] = string(value)
		default:
			s.HexValues[hex.EncodeToString(key)] = hex.EncodeToString(value)
		}
	})
	if err != nil {
		return nil, err
	}
	return json.Marshal(s)
}

// allValues joins Values and HexValues.
func (s initialState) allValues() (map[string]string, error) {
	values := make(map[string]string, len(s.Values)+len(s.HexValues))
	maps.Copy(values, s.Values)
	for hexKey, hexValue := range s.HexValues {
		key, keyErr := hex.DecodeString(hexKey)
		value, valueErr := hex.DecodeString(hexValue)
		if err := errors.Join(keyErr, valueErr); err != nil {
			return nil, fmt.Errorf("the app_state of the genesis, at %.40q in hex_values: %w", hexKey, err)
		}
		if _, twice := values[string(key)]; twice {
			return nil, fmt.Errorf("the app_state of the genesis sets %.40q twice", key)
		}
		values[string(key)] = string(value)
	}
	return values, nil
}

func (p *proven) each(visit func(key, value []byte)) error {
	return p.store.Read(0, func(v merkle.View) error {
		return v.Each(func(key, value []byte) error {
			visit(key, value)
			return nil
		})
	})
}

func (f *flat) each(visit func(key, value []byte)) error {
	for key, value := range f.values {
		visit([]byte(key), value)
	}
	if f.file == nil {
		return nil
	}
	return f.file.db.View(func(tx *bbolt.Tx) error {
		saved := tx.Bucket(valueBucket)
		if saved == nil {
			return nil
		}
		return saved.ForEach(func(key, value []byte) error {
			if f.values[string(key)] == nil {
				visit(key, value)
			}
			return nil
		})
	})
}
