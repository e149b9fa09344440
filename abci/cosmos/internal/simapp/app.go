// Package simapp is a Cosmos SDK application of stock modules. Nothing in it knows of Tombola.
package simapp

import (
	"encoding/json"
	"errors"

	"cosmossdk.io/depinject"
	"cosmossdk.io/log/v2"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/cosmos/cosmos-sdk/runtime"
	"github.com/cosmos/cosmos-sdk/server"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/cosmos-sdk/x/staking"
	stakingkeeper "github.com/cosmos/cosmos-sdk/x/staking/keeper"
)

// Client returns what a client of the application needs: a context with its codecs, and its modules.
func Client() (client.Context, module.BasicManager, error) {
	var (
		cdc      codec.Codec
		registry codectypes.InterfaceRegistry
		amino    *codec.LegacyAmino
		txConfig client.TxConfig
		basics   module.BasicManager
	)
	err := depinject.Inject(depinject.Configs(modules(), depinject.Supply(log.NewNopLogger())), &cdc, &registry, &amino, &txConfig, &basics)
	return client.Context{}.WithCodec(cdc).WithInterfaceRegistry(registry).WithLegacyAmino(amino).WithTxConfig(txConfig).
		WithAccountRetriever(authtypes.AccountRetriever{}), basics, err
}

type app struct {
	*runtime.App
	codec   codec.Codec
	staking *stakingkeeper.Keeper
}

func open(logger log.Logger, db dbm.DB, options servertypes.AppOptions) (a app, err error) {
	var builder *runtime.AppBuilder
	if err := depinject.Inject(depinject.Configs(modules(), depinject.Supply(logger)), &builder, &a.codec, &a.staking); err != nil {
		return a, err
	}
	a.App = builder.Build(db, server.DefaultBaseappOptions(options)...)
	return a, a.Load(true)
}

// New is a [servertypes.AppCreator], which can only panic if it fails.
func New(logger log.Logger, db dbm.DB, options servertypes.AppOptions) servertypes.Application {
	a, err := open(logger, db, options)
	if err != nil {
		panic(err)
	}
	return a
}

// Export is a [servertypes.AppExporter] for a chain that goes on at the next height.
func Export(logger log.Logger, db dbm.DB, height int64, forZeroHeight bool, _ []string, options servertypes.AppOptions,
	only []string,
) (e servertypes.ExportedApp, err error) {
	if forZeroHeight {
		return e, errors.New("this application does not export for height zero")
	}
	a, err := open(logger, db, options)
	if err != nil {
		return e, err
	}
	defer func() { err = errors.Join(err, a.Close()) }()
	if height < 0 {
		height = a.LastBlockHeight()
	}
	store, err := a.CommitMultiStore().CacheMultiStoreWithVersion(height)
	if err != nil {
		return e, err
	}
	ctx := a.NewContextLegacy(true, cmtproto.Header{Height: height}).WithMultiStore(store)
	state, err := a.ModuleManager.ExportGenesisForModules(ctx, a.codec, only)
	if err != nil {
		return e, err
	}
	if e.AppState, err = json.Marshal(state); err != nil {
		return e, err
	}
	e.Height, e.ConsensusParams = height+1, a.GetConsensusParams(ctx)
	e.Validators, err = staking.WriteValidators(ctx, a.staking)
	return e, err
}
