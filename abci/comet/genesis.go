package comet

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/jsonfile"
	"github.com/tombola-bft/tombola/internal/textfile"
)

const (
	// NoBlockInterval is the options' Chain.BlockInterval with which a height starts as soon as
	// the last has ended.
	NoBlockInterval time.Duration = -1
	// DefaultPowerReduction is the Cosmos SDK's.
	DefaultPowerReduction PowerReduction = 1_000_000

	// SDK modules count in blocks, and late Commits must reach the next block.
	defaultBlockInterval = time.Second
	// defaultTxSize is that of CometBFT's mempool.
	defaultTxSize = 1 << 20
	// headerRoom is what a genesis wants the largest transaction to leave of a block.
	headerRoom = 1 << 10
)

// A PowerReduction is the number of staked tokens that make one unit of voting power.
type PowerReduction uint64

// Genesis makes a chain's genesis of the contents of a CometBFT genesis, in CometBFT's own
// form or the Cosmos SDK's. It has version 2, and depends on nothing but data and o. What is
// unsupported is refused by name, with an error that wraps [abci.ErrUnsupported].
//
// Whatever o sets takes the place of the file's value. The block interval is 1 s by default;
// see [NoBlockInterval]. The validators are those that the file lists, or else those of o, or
// else those that its gen_txs create.
//
// An [Importer] also tells what had to change.
func Genesis(data []byte, o genesis.Options) (*genesis.Genesis, error) {
	return Importer{}.Genesis(data, o)
}

// An Importer is [Genesis] with more settings. The zero value will do.
type Importer struct {
	// PowerReduction is that of the application, for gen_txs. It is [DefaultPowerReduction] by default.
	PowerReduction PowerReduction
	// Note is given a line for people about each thing that is not kept as the file has it.
	Note func(string)
}

func (im Importer) notef(format string, args ...any) {
	if im.Note != nil {
		im.Note(fmt.Sprintf(format, args...))
	}
}

// Genesis is the function [Genesis] with the importer's settings.
func (im Importer) Genesis(data []byte, o genesis.Options) (*genesis.Genesis, error) {
	switch {
	case len(data) > genesis.MaxFileSize:
		return nil, fmt.Errorf("%d bytes are over the limit of %d", len(data), genesis.MaxFileSize)
	case o.Version == genesis.Version1:
		return nil, errors.New("genesis version 1 has no place for consensus parameters, so a CometBFT genesis needs version 2")
	case cmp.Or(o.Protocol, eligibility.Chain) != eligibility.Chain:
		return nil, fmt.Errorf("a CometBFT genesis is that of a chain, and %s makes no blocks", o.Protocol)
	case o.Lottery != nil && o.Lottery.Name() != eligibility.ECVRF().Name():
		return nil, fmt.Errorf("the lottery %s is %w: only the keys of ecvrf are Ed25519 keys", o.Lottery.Name(), abci.ErrUnsupported)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	f, err := parseFile(text)
	if err == nil {
		o, err = im.options(f, o)
	}
	if err != nil {
		return nil, jsonfile.Place(text, err)
	}
	g, err := genesis.New(o)
	if err != nil {
		return nil, err
	}
	if g.Name != o.Name {
		return nil, fmt.Errorf("chain_id: %+q is %w: a network's name is in Unicode's composed form, %+q", o.Name, abci.ErrUnsupported, g.Name)
	}
	if _, err := abci.Params(g, nil); err != nil {
		return nil, jsonfile.At(text, f.paramsPath, err)
	}
	return g, nil
}

func (im Importer) options(f file, o genesis.Options) (_ genesis.Options, err error) {
	if f.program != "" {
		im.notef("app_name and app_version (%.80q) only say what wrote the file, and are not kept", f.program)
	}
	c := &o.Chain
	o.Version = cmp.Or(o.Version, genesis.Version2)
	if o.Name = cmp.Or(o.Name, f.chainID); o.Name != f.chainID {
		im.notef("the chain id is %q, in place of the file's %q", o.Name, f.chainID)
	}
	if o.Start = cmp.Or(o.Start, f.start); o.Start.IsZero() {
		return o, faultf("genesis_time", "none is given, so each peer would take its own; set one, or give a start")
	} else if !o.Start.Equal(f.start) && !f.start.IsZero() {
		im.notef("the chain starts at %s, in place of the file's %s", o.Start.Format(time.RFC3339Nano), f.start.Format(time.RFC3339Nano))
	}
	if c.InitialHeight = cmp.Or(c.InitialHeight, f.initialHeight); c.InitialHeight != f.initialHeight {
		im.notef("the first height is %d, in place of the file's %d", c.InitialHeight, f.initialHeight)
	}
	if c.BlockInterval = cmp.Or(c.BlockInterval, defaultBlockInterval); c.BlockInterval == NoBlockInterval {
		c.BlockInterval = 0
	}
	im.sizes(f.params.Block, c)
	im.unkept(f.params)
	if c.ConsensusParams == nil {
		if c.ConsensusParams, err = cmtjson.Marshal(f.params); err != nil {
			return o, err
		}
	}
	if c.AppState == nil {
		c.AppState = f.appState
	}
	o.Validators, err = im.validators(f, o.Validators)
	return o, err
}

// unkept tells of parameters that the application gets, and that the chain does not follow.
func (im Importer) unkept(p cmttypes.ConsensusParams) {
	if slices.ContainsFunc(p.Validator.PubKeyTypes, func(kind string) bool { return kind != cmttypes.ABCIPubKeyTypeEd25519 }) {
		im.notef("the application may bond keys of the types %.200q, but only one of ed25519 can sign", strings.Join(p.Validator.PubKeyTypes, ", "))
	}
	if age := chain.EvidenceAge(&genesis.Genesis{Version: genesis.Version2}); p.Evidence.MaxAgeNumBlocks > int64(age) {
		im.notef("an offence is reported within %d heights, though evidence.max_age_num_blocks stays %d for the application", age, p.Evidence.MaxAgeNumBlocks)
	}
}

func (im Importer) sizes(p cmttypes.BlockParams, c *genesis.Chain) {
	if c.MaxBlockSize == 0 {
		if c.MaxBlockSize = consensus.MaxBlockSize; p.MaxBytes > 0 {
			c.MaxBlockSize = int(min(p.MaxBytes, consensus.MaxBlockSize))
		}
	}
	if p.MaxBytes < 0 || p.MaxBytes > int64(c.MaxBlockSize) {
		im.notef("blocks are capped at %d bytes, though block.max_bytes stays %d for the application", c.MaxBlockSize, p.MaxBytes)
	}
	if c.MaxTxSize == 0 {
		if c.MaxTxSize = min(defaultTxSize, c.MaxBlockSize-headerRoom); c.MaxTxSize < defaultTxSize {
			im.notef("to fit in a block, transactions are capped at %d bytes", c.MaxTxSize)
		}
	}
}

// genesisFile is CometBFT's GenesisDoc and the SDK's AppGenesis in one.
type genesisFile struct {
	AppName       string          `json:"app_name,omitempty"`
	AppVersion    string          `json:"app_version,omitempty"`
	GenesisTime   jsonfile.Time   `json:"genesis_time,omitzero"`
	ChainID       json.RawMessage `json:"chain_id"`
	InitialHeight json.RawMessage `json:"initial_height,omitempty"`
	AppHash       json.RawMessage `json:"app_hash,omitempty"`
	AppState      json.RawMessage `json:"app_state,omitempty"`
	// The SDK has the first, and CometBFT the other two.
	Consensus  json.RawMessage `json:"consensus,omitempty"`
	Params     json.RawMessage `json:"consensus_params,omitempty"`
	Validators json.RawMessage `json:"validators,omitempty"`
}

// A file is what either form says.
type file struct {
	program       string
	chainID       string
	start         time.Time
	initialHeight consensus.Instance
	params        cmttypes.ConsensusParams
	validators    []validatorFile
	appState      []byte

	paramsPath, validatorsPath string
}

func parseFile(text []byte) (f file, err error) {
	var raw genesisFile
	if err := jsonfile.Decode(text, &raw); err != nil {
		if jsonfile.Peek(text, "committee") != nil {
			return f, errors.New("this is a genesis of Tombola's already")
		}
		return f, err
	}
	f = file{start: time.Time(raw.GenesisTime), paramsPath: "consensus_params", validatorsPath: "validators"}
	if raw.AppName+raw.AppVersion != "" {
		f.program = raw.AppName + " " + raw.AppVersion
	}
	// Transactions are signed for the chain id, so no space may be taken off it.
	if json.Unmarshal(raw.ChainID, &f.chainID) != nil || f.chainID == "" || len(f.chainID) > cmttypes.MaxChainIDLen {
		return f, faultf("chain_id", "text of 1 to %d bytes is expected", cmttypes.MaxChainIDLen)
	}
	var height int64
	if err := integerAt("initial_height", raw.InitialHeight, &height); err != nil {
		return f, err
	} else if height < 0 {
		return f, faultf("initial_height", "it cannot be negative")
	}
	f.initialHeight = consensus.Instance(max(height, 1))
	if !absent(raw.AppHash) && string(raw.AppHash) != `""` {
		return f, faultf("app_hash", `a hash in the genesis is %w: the application gives its own in InitChain; set it to ""`, abci.ErrUnsupported)
	}
	if !absent(raw.Consensus) {
		if !absent(raw.Params) || !absent(raw.Validators) {
			return f, faultf("consensus", `it is the SDK's form of "consensus_params" and "validators", and the file has both forms`)
		}
		var sdk struct {
			Params     json.RawMessage `json:"params,omitempty"`
			Validators json.RawMessage `json:"validators,omitempty"`
		}
		if err := decodeAt("consensus", raw.Consensus, &sdk); err != nil {
			return f, err
		}
		raw.Params, raw.Validators = sdk.Params, sdk.Validators
		f.paramsPath, f.validatorsPath = "consensus.params", "consensus.validators"
	}
	if f.params, err = paramsAt(f.paramsPath, raw.Params); err != nil {
		return f, err
	}
	if err := checkEscapes(raw.AppState); err != nil {
		return f, fault("app_state", err)
	}
	f.appState = raw.AppState
	return f, decodeAt(f.validatorsPath, raw.Validators, &f.validators)
}
