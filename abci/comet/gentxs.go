package comet

import (
	"cmp"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"strings"

	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/jsonfile"
	"github.com/tombola-bft/tombola/keys"
)

const (
	createValidatorType = "/cosmos.staking.v1beta1.MsgCreateValidator"
	sdkKeyType          = "/cosmos.crypto.ed25519.PubKey"
	// maxAmountDigits holds the SDK's 256 bits.
	maxAmountDigits = 78
	// bech32Digits are in the order of their values.
	bech32Digits = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
)

// createValidator is what decides a validator's place in the SDK's message of that name.
type createValidator struct {
	Description struct {
		Moniker string `json:"moniker"`
	} `json:"description"`
	Operator string `json:"validator_address"`
	Key      struct {
		Type  string `json:"@type"`
		Value string `json:"key"`
	} `json:"pubkey"`
	Value struct {
		Amount json.Number `json:"amount"`
	} `json:"value"`
}

type candidate struct {
	createValidator
	path  string
	power keys.Stake
}

// created returns those whom the SDK's staking module will bond from the gen_txs. It checks no
// signature or balance: InitChain does, and the chain starts only if it names the same validators.
func (im Importer) created(state []byte) ([]genesis.Validator, error) {
	candidates, err := im.candidates(state)
	if err != nil || len(candidates) == 0 {
		return nil, err
	}
	places := int64(len(candidates))
	if err := integerAt("app_state.staking.params.max_validators", peek(state, "staking", "params", "max_validators"), &places); err != nil {
		return nil, err
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(b.power, a.power), cmp.Compare(len(b.Operator), len(a.Operator)), slices.Compare(digitsOf(a.Operator), digitsOf(b.Operator)))
	})
	var list []genesis.Validator
	for _, c := range candidates {
		if c.power == 0 || int64(len(list)) >= places {
			im.notef("%.100q is not bonded at first: its power is %d, and there are %d places", c.Description.Moniker, c.power, places)
			continue
		}
		key, err := typedKey(c.Key).decode(sdkKeyType, ed25519.PublicKeySize)
		if err != nil {
			return nil, fault(c.path+".pubkey", err)
		}
		list = append(list, genesis.Validator{Name: c.Description.Moniker, Key: key, Stake: c.power})
	}
	if len(list) == 0 {
		return nil, faultf("app_state.genutil.gen_txs", "none is bonded: each needs a place, and a stake of at least the power reduction of %d", im.reduction())
	}
	im.notef("the validators are those of the gen_txs, with one unit of power for %d tokens", im.reduction())
	return list, nil
}

func (im Importer) reduction() PowerReduction {
	return cmp.Or(im.PowerReduction, DefaultPowerReduction)
}

func (im Importer) candidates(state []byte) (list []candidate, err error) {
	const at = "app_state.genutil.gen_txs"
	var txs []struct {
		Body struct {
			Messages []json.RawMessage `json:"messages"`
		} `json:"body"`
	}
	if raw := peek(state, "genutil", "gen_txs"); !absent(raw) && json.Unmarshal(raw, &txs) != nil {
		return nil, faultf(at, "a list of transactions, each with its messages in a body, is expected")
	}
	for i, tx := range txs {
		for j, message := range tx.Body.Messages {
			var kind string
			if json.Unmarshal(peek(message, "@type"), &kind) != nil || kind != createValidatorType {
				continue
			}
			c := candidate{path: fmt.Sprintf("%s[%d].body.messages[%d]", at, i, j)}
			if err := json.Unmarshal(message, &c.createValidator); err != nil {
				return nil, faultf(c.path, "this is not a MsgCreateValidator as the SDK writes it: %.200s", err)
			}
			if c.power, err = im.power(string(c.Value.Amount)); err != nil {
				return nil, fault(c.path+".value.amount", err)
			}
			list = append(list, c)
		}
	}
	return list, nil
}

func (im Importer) power(amount string) (keys.Stake, error) {
	tokens, ok := new(big.Int).SetString(amount[:min(len(amount), maxAmountDigits)], 10)
	if !ok || tokens.Sign() < 0 || len(amount) > maxAmountDigits {
		return 0, fmt.Errorf("a whole number of tokens is expected, not %.40q", amount)
	}
	power := tokens.Quo(tokens, new(big.Int).SetUint64(uint64(im.reduction())))
	if !power.IsInt64() || power.Int64() > cmttypes.MaxTotalVotingPower {
		return 0, fmt.Errorf("with a power reduction of %d the power is over the limit of %d; give the application's own", im.reduction(), cmttypes.MaxTotalVotingPower)
	}
	return keys.Stake(power.Uint64()), nil
}

// digitsOf orders addresses in bech32 as their bytes, by which the SDK breaks a tie in power.
func digitsOf(address string) []int {
	var digits []int
	for _, c := range strings.ToLower(address[strings.LastIndexByte(address, '1')+1:]) {
		digits = append(digits, strings.IndexRune(bech32Digits, c))
	}
	return digits
}

func peek(value json.RawMessage, path ...string) json.RawMessage {
	for _, key := range path {
		value = jsonfile.Peek(value, key)
	}
	return value
}
