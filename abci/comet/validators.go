package comet

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	cmttypes "github.com/cometbft/cometbft/types"
	"golang.org/x/text/unicode/norm"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// maxNameSize is that of a name in a genesis. An SDK moniker may be longer.
const maxNameSize = 64

// ErrNoValidators is what [Genesis] says when neither the file nor the options name any.
var ErrNoValidators = errors.New("the file has no validators, and no gen_txs that create any")

type validatorFile struct {
	Address string     `json:"address,omitempty"`
	Key     typedKey   `json:"pub_key"`
	Power   keys.Stake `json:"power"`
	Name    string     `json:"name,omitempty"`
}

// validators are in the order of their keys, so that the order of a list does not change the id.
func (im Importer) validators(f file, given []genesis.Validator) ([]genesis.Validator, error) {
	list, err := f.listed()
	switch {
	case err != nil:
		return nil, err
	case len(list) > 0 && len(given) > 0 && !sameMembers(list, given):
		return nil, faultf(f.validatorsPath, "the file lists its validators, and others are given as well")
	case len(list) == 0 && len(given) > 0:
		list = given
	case len(list) == 0:
		if list, err = im.created(f.appState); err != nil {
			return nil, err
		}
	}
	if len(list) == 0 {
		return nil, ErrNoValidators
	}
	list = byKey(list)
	for i, v := range list {
		if list[i].Name = cleanName(v.Name); list[i].Name != v.Name {
			im.notef("the validator %.100q is named %q", v.Name, list[i].Name)
		}
		list[i].Key = abci.Key([]byte(v.Key))
		if err := eligibility.ECVRF().CheckKey(list[i].Key); err != nil {
			im.notef("the validator %q with the key %s keeps its stake, but can never sign: %v", list[i].Name, v.Key, err)
		}
	}
	return list, nil
}

func (f file) listed() ([]genesis.Validator, error) {
	var list []genesis.Validator
	seen, left := map[string]int{}, keys.Stake(cmttypes.MaxTotalVotingPower)
	for i, v := range f.validators {
		path := fmt.Sprintf("%s[%d]", f.validatorsPath, i)
		key, err := v.Key.public()
		if err != nil {
			return nil, fault(path+".pub_key", err)
		}
		if first, ok := seen[string(key)]; ok {
			return nil, faultf(path+".pub_key", "it is a duplicate of the key of %s[%d]", f.validatorsPath, first)
		}
		if err := checkAddress(v.Address, key); err != nil {
			return nil, fault(path+".address", err)
		}
		if v.Power == 0 || v.Power > left {
			return nil, faultf(path+".power", "each power must be above 0, and their sum at most %d", cmttypes.MaxTotalVotingPower)
		}
		seen[string(key)], left = i, left-v.Power
		list = append(list, genesis.Validator{Name: v.Name, Key: key, Stake: v.Power})
	}
	return list, nil
}

func byKey(list []genesis.Validator) []genesis.Validator {
	return slices.SortedFunc(slices.Values(list), func(a, b genesis.Validator) int { return bytes.Compare(a.Key, b.Key) })
}

func sameMembers(a, b []genesis.Validator) bool {
	return slices.EqualFunc(byKey(a), byKey(b), func(a, b genesis.Validator) bool { return bytes.Equal(a.Key, b.Key) && a.Stake == b.Stake })
}

// cleanName makes a name of a moniker, which is whatever its owner chose.
func cleanName(name string) string {
	name = strings.TrimSpace(norm.NFC.String(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			return ' '
		}
		return r
	}, name)))
	return strings.TrimSpace(strings.ToValidUTF8(name[:min(len(name), maxNameSize)], ""))
}
