package comet

import (
	"cmp"
	"encoding/json"

	cmttypes "github.com/cometbft/cometbft/types"
)

// paramsFile is CometBFT's ConsensusParams, whose own decoder passes over unknown keys.
type paramsFile struct {
	Block struct {
		MaxBytes json.RawMessage `json:"max_bytes,omitempty"`
		MaxGas   json.RawMessage `json:"max_gas,omitempty"`
	} `json:"block"`
	Evidence struct {
		MaxAgeNumBlocks json.RawMessage `json:"max_age_num_blocks,omitempty"`
		MaxAgeDuration  json.RawMessage `json:"max_age_duration,omitempty"`
		MaxBytes        json.RawMessage `json:"max_bytes,omitempty"`
	} `json:"evidence"`
	Validator struct {
		PubKeyTypes []string `json:"pub_key_types"`
	} `json:"validator"`
	Version struct {
		App uint64 `json:"app,omitempty"`
	} `json:"version,omitzero"`
	ABCI struct {
		VoteExtensionsEnableHeight json.RawMessage `json:"vote_extensions_enable_height,omitempty"`
	} `json:"abci,omitzero"`
	Authority struct {
		Authority string `json:"authority,omitempty"`
	} `json:"authority,omitzero"`
}

// paramsAt follows CometBFT: with no parameters its defaults hold, and otherwise whatever
// is left out is zero.
func paramsAt(path string, raw json.RawMessage) (p cmttypes.ConsensusParams, err error) {
	if absent(raw) {
		return *cmttypes.DefaultConsensusParams(), nil
	}
	var f paramsFile
	if err := decodeAt(path, raw, &f); err != nil {
		return p, err
	}
	p.Validator.PubKeyTypes, p.Version.App, p.Authority.Authority = f.Validator.PubKeyTypes, f.Version.App, f.Authority.Authority
	err = cmp.Or(
		integerAt(path+".block.max_bytes", f.Block.MaxBytes, &p.Block.MaxBytes),
		integerAt(path+".block.max_gas", f.Block.MaxGas, &p.Block.MaxGas),
		integerAt(path+".evidence.max_age_num_blocks", f.Evidence.MaxAgeNumBlocks, &p.Evidence.MaxAgeNumBlocks),
		integerAt(path+".evidence.max_age_duration", f.Evidence.MaxAgeDuration, (*int64)(&p.Evidence.MaxAgeDuration)),
		integerAt(path+".evidence.max_bytes", f.Evidence.MaxBytes, &p.Evidence.MaxBytes),
		integerAt(path+".abci.vote_extensions_enable_height", f.ABCI.VoteExtensionsEnableHeight, &p.ABCI.VoteExtensionsEnableHeight),
	)
	if err != nil {
		return p, err
	}
	if err := p.ValidateBasic(); err != nil {
		return p, fault(path, err)
	}
	return p, nil
}
