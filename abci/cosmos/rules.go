package cosmos

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/tombola-bft/tombola/abci/comet"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/jsonfile"
	"github.com/tombola-bft/tombola/internal/textfile"
)

const (
	rulesVersion = 1
	maxRulesSize = 64 << 10
)

// rules are the parts of Tombola's genesis that CometBFT's has no place for. They have a file of
// their own because collect-gentxs and export drop what they do not know from genesis.json.
type rules struct {
	Version            int                `json:"version,omitempty"`
	BlockInterval      string             `json:"block_interval,omitempty"`
	EmptyBlockInterval string             `json:"empty_block_interval,omitempty"`
	Step               string             `json:"step,omitempty"`
	Corrupt            eligibility.Share  `json:"corrupt,omitzero"`
	ValidatorDelay     consensus.Instance `json:"validator_delay,omitempty"`
	MaxBlockSize       int                `json:"max_block_size,omitempty"`
	MaxTxSize          int                `json:"max_tx_size,omitempty"`
}

// readRules gives the text too. A file that is missing sets nothing.
func readRules(path string) (o genesis.Options, text []byte, err error) {
	if text, err = textfile.Read(path, maxRulesSize); errors.Is(err, fs.ErrNotExist) {
		return o, nil, nil
	} else if err != nil {
		return o, nil, err
	}
	if o, err = parseRules(text); err != nil {
		return o, nil, fmt.Errorf("%s: %w", path, err)
	}
	return o, text, nil
}

func parseRules(text []byte) (o genesis.Options, err error) {
	var r rules
	if jsonfile.Peek(text, "version") != nil {
		if err := jsonfile.CheckVersion(text, rulesVersion); err != nil {
			return o, err
		}
	}
	if err := jsonfile.Decode(text, &r); err != nil {
		return o, err
	}
	o.Corrupt, o.Chain = r.Corrupt, genesis.Chain{ValidatorDelay: r.ValidatorDelay, MaxBlockSize: r.MaxBlockSize, MaxTxSize: r.MaxTxSize}
	for _, d := range []struct {
		key, text string
		value     *time.Duration
	}{
		{"block_interval", r.BlockInterval, &o.Chain.BlockInterval},
		{"empty_block_interval", r.EmptyBlockInterval, &o.Chain.EmptyBlockInterval},
		{"step", r.Step, &o.Timing.Step},
	} {
		if d.text == "" {
			continue
		}
		if *d.value, err = time.ParseDuration(d.text); err != nil || *d.value < 0 {
			return o, jsonfile.At(text, d.key, fmt.Errorf(`a duration such as "500ms" or "0s" is expected, not %.40q`, d.text))
		}
	}
	if r.BlockInterval != "" && o.Chain.BlockInterval == 0 {
		o.Chain.BlockInterval = comet.NoBlockInterval
	}
	return o, nil
}
