package abci

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

const (
	// evidenceDuration is CometBFT's default. Applications pass over evidence only when
	// it is too old by both time and height, and the chain keeps to the height.
	evidenceDuration = 48 * time.Hour
	// paramsVersion comes before the Protocol Buffers in a block's Params.
	paramsVersion = 1
)

// Params returns the consensus parameters for a block's Params, which if empty stand for those of
// the genesis. It refuses a genesis that asks for what is unsupported.
func Params(g *genesis.Genesis, params []byte) (cmttypes.ConsensusParams, error) {
	if len(params) > 0 {
		return decodeParams(params)
	}
	size := int64(g.Chain.MaxBlockSize)
	p := cmttypes.ConsensusParams{
		Block:     cmttypes.BlockParams{MaxBytes: size, MaxGas: -1},
		Evidence:  cmttypes.EvidenceParams{MaxAgeNumBlocks: int64(chain.EvidenceAge(g)), MaxAgeDuration: evidenceDuration, MaxBytes: size / 4},
		Validator: cmttypes.ValidatorParams{PubKeyTypes: []string{ed25519.KeyType}},
	}
	if len(g.Chain.ConsensusParams) == 0 {
		return p, nil
	}
	err := cmtjson.Unmarshal(g.Chain.ConsensusParams, &p)
	if err == nil {
		err = checkSupport(p)
	}
	if err == nil {
		err = p.ValidateBasic()
	}
	if err != nil {
		return p, fmt.Errorf("the genesis's consensus_params: %w", err)
	}
	return p, nil
}

// tooLong leaves room in a block for the longest of all the numbers.
func tooLong(p cmttypes.ConsensusParams) bool {
	return len(encodeParams(cmttypes.ConsensusParams{Validator: p.Validator, Authority: p.Authority})) > block.MaxParamsSize/2
}

func checkSupport(p cmttypes.ConsensusParams) error {
	if tooLong(p) {
		return fmt.Errorf("key types and an authority of over %d bytes together are %w", block.MaxParamsSize/2, ErrUnsupported)
	}
	if height := p.ABCI.VoteExtensionsEnableHeight; height > 0 {
		return fmt.Errorf("vote extensions are %w, and are enabled at height %d", ErrUnsupported, height)
	}
	if kinds := p.Validator.PubKeyTypes; !slices.Contains(kinds, ed25519.KeyType) {
		return fmt.Errorf("validator keys of the types %.40q are %w: only %s is", kinds[:min(len(kinds), 8)], ErrUnsupported, ed25519.KeyType)
	}
	return nil
}

// firstParams are what InitChain is told.
func firstParams(g *genesis.Genesis, p cmttypes.ConsensusParams, appVersion uint64) *cmtproto.ConsensusParams {
	told := p.ToProto()
	if len(g.Chain.ConsensusParams) == 0 {
		told.Version.App, told.Authority = appVersion, nil
	}
	return &told
}

func encodeParams(p cmttypes.ConsensusParams) []byte {
	data, _ := new(p.ToProto()).Marshal() // it has no value that Protocol Buffers lack
	return append([]byte{paramsVersion}, data...)
}

func decodeParams(data []byte) (p cmttypes.ConsensusParams, err error) {
	if data[0] != paramsVersion {
		return p, fmt.Errorf("a block's consensus parameters are of version %d, and this program reads %d", data[0], paramsVersion)
	}
	var decoded cmtproto.ConsensusParams
	if err := decoded.Unmarshal(data[1:]); err != nil {
		return p, fmt.Errorf("a block's consensus parameters: %w", err)
	}
	return p.Update(&decoded), nil
}

// updated returns the parameters after an application's update, and them as a block's Params if they
// are new. A transaction can bring any update about, so what cannot be followed gives only a warning.
// CometBFT's own check is of no use here: it depends on how the program was built.
func updated(g *genesis.Genesis, before cmttypes.ConsensusParams, update *cmtproto.ConsensusParams) (after cmttypes.ConsensusParams, params []byte, warnings []string) {
	after = before.Update(update)
	if tooLong(after) {
		after.Validator, after.Authority = before.Validator, before.Authority
		warnings = append(warnings, "the application's consensus parameters for key types and the authority are left out: they are too long")
	}
	if params = encodeParams(after); bytes.Equal(params, encodeParams(before)) {
		return after, nil, warnings
	}
	if height := after.ABCI.VoteExtensionsEnableHeight; height > 0 {
		warnings = append(warnings, fmt.Sprintf("the application enables vote extensions at height %d, and they are not supported: it will get none", height))
	}
	if i := slices.IndexFunc(after.Validator.PubKeyTypes, func(kind string) bool { return kind != ed25519.KeyType }); i >= 0 {
		warnings = append(warnings, fmt.Sprintf("the application allows validator keys of the type %.40q, which is not supported: such a validator can never sign", after.Validator.PubKeyTypes[i]))
	}
	if size := after.Block.MaxBytes; size != before.Block.MaxBytes && (size < 0 || size > int64(g.Chain.MaxBlockSize)) {
		warnings = append(warnings, fmt.Sprintf("the application sets block.max_bytes to %d, and blocks stay within the genesis's %d", size, g.Chain.MaxBlockSize))
	}
	if after.Evidence != before.Evidence {
		warnings = append(warnings, fmt.Sprintf("the application's parameters for evidence bind no block: an offence is reported within %d heights", chain.EvidenceAge(g)))
	}
	return after, params, warnings
}
