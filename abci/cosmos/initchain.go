package cosmos

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"cosmossdk.io/log/v2"
	"github.com/cometbft/cometbft/abci/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client/flags"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

// initialValidators asks a copy of the application that is thrown away. Tombola's genesis must
// name them before the real one starts, as every proof verifies from the genesis alone.
func (d *deriver) initialValidators(text []byte) (validators []genesis.Validator, err error) {
	// The SDK's modules refuse a genesis by panicking.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
		if err != nil {
			err = fmt.Errorf("the application's InitChain gives no validators: %w", err)
		}
	}()
	file, err := genutiltypes.AppGenesisFromReader(bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	if file.Consensus == nil {
		file.Consensus = new(genutiltypes.ConsensusGenesis)
	}
	if err := file.ValidateAndComplete(); err != nil {
		return nil, err
	}
	// The application keeps more than its database in its home, and the real one holds that.
	scratch := filepath.Join(string(d.files.dir()), "scratch")
	if err := errors.Join(os.RemoveAll(scratch), os.Mkdir(scratch, 0o700)); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()
	app := d.newApp(log.NewNopLogger(), dbm.NewMemDB(), otherHome{d.options, scratch})
	defer func() { err = errors.Join(err, app.Close()) }()
	params := file.Consensus.Params.ToProto()
	reply, err := app.InitChain(&types.RequestInitChain{
		Time: file.GenesisTime, ChainId: file.ChainID, InitialHeight: file.InitialHeight, ConsensusParams: &params, AppStateBytes: file.AppState,
	})
	if err != nil {
		return nil, err
	}
	return validatorsOf(reply.Validators)
}

func validatorsOf(updates []types.ValidatorUpdate) (validators []genesis.Validator, err error) {
	for _, u := range updates {
		key := u.PubKey.GetEd25519()
		if key == nil {
			return nil, fmt.Errorf("a first validator's key of another type than Ed25519 is %w: %s", abci.ErrUnsupported, u.PubKey.String())
		}
		if u.Power > 0 {
			validators = append(validators, genesis.Validator{Key: key, Stake: keys.Stake(u.Power)})
		}
	}
	if len(validators) == 0 {
		return nil, errors.New("none has any power")
	}
	return validators, nil
}

type otherHome struct {
	servertypes.AppOptions
	home string
}

func (o otherHome) Get(key string) any {
	if key == flags.FlagHome {
		return o.home
	}
	return o.AppOptions.Get(key)
}
