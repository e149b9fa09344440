package cosmos_test

import (
	"encoding/json"
	"testing"

	"cosmossdk.io/log/v2"
	"github.com/cometbft/cometbft/abci/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/codec/address"
	"github.com/cosmos/cosmos-sdk/runtime"
	"github.com/cosmos/cosmos-sdk/server"
	storetypes "github.com/cosmos/cosmos-sdk/store/v2/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/cosmos-sdk/types/module/testutil"
	"github.com/cosmos/cosmos-sdk/x/auth"
	"github.com/cosmos/cosmos-sdk/x/auth/ante"
	authkeeper "github.com/cosmos/cosmos-sdk/x/auth/keeper"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/cosmos-sdk/x/bank"
	bankkeeper "github.com/cosmos/cosmos-sdk/x/bank/keeper"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	consensuskeeper "github.com/cosmos/cosmos-sdk/x/consensus/keeper"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"
	"github.com/cosmos/cosmos-sdk/x/staking"
	stakingkeeper "github.com/cosmos/cosmos-sdk/x/staking/keeper"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	"github.com/tombola-bft/tombola/internal/must"
)

const chainID = "tombola-cosmos"

func newEncoding() testutil.TestEncodingConfig {
	return testutil.MakeTestEncodingConfig(auth.AppModuleBasic{}, bank.AppModuleBasic{}, staking.AppModuleBasic{})
}

// newApp wires the modules as any SDK chain does. Nothing in it knows of Tombola.
func newApp(t *testing.T, db dbm.DB) types.Application {
	encoding, logger := newEncoding(), log.NewNopLogger()
	cdc, authority := encoding.Codec, authtypes.NewModuleAddress("gov").String()
	app := baseapp.NewBaseApp("bank", logger, db, encoding.TxConfig.TxDecoder(), baseapp.SetChainID(chainID))
	app.SetInterfaceRegistry(encoding.InterfaceRegistry)
	app.SetTxEncoder(encoding.TxConfig.TxEncoder())
	stores := storetypes.NewKVStoreKeys(authtypes.StoreKey, banktypes.StoreKey, stakingtypes.StoreKey, consensustypes.StoreKey)
	app.MountKVStores(stores)

	params := consensuskeeper.NewKeeper(cdc, runtime.NewKVStoreService(stores[consensustypes.StoreKey]), authority, runtime.EventService{})
	app.SetParamStore(params.ParamsStore)
	pool := []string{authtypes.Burner, authtypes.Staking}
	accounts := authkeeper.NewAccountKeeper(cdc, runtime.NewKVStoreService(stores[authtypes.StoreKey]), authtypes.ProtoBaseAccount,
		map[string][]string{authtypes.FeeCollectorName: nil, stakingtypes.BondedPoolName: pool, stakingtypes.NotBondedPoolName: pool,
			stakingtypes.KeyRotationFeePoolName: {authtypes.Burner}},
		address.NewBech32Codec(sdk.Bech32MainPrefix), sdk.Bech32MainPrefix, authority)
	balances := bankkeeper.NewBaseKeeper(cdc, runtime.NewKVStoreService(stores[banktypes.StoreKey]), accounts, nil, authority, logger)
	stakes := stakingkeeper.NewKeeper(cdc, runtime.NewKVStoreService(stores[stakingtypes.StoreKey]), accounts, balances, authority,
		address.NewBech32Codec(sdk.Bech32PrefixValAddr), address.NewBech32Codec(sdk.Bech32PrefixConsAddr))

	modules := module.NewManager(auth.NewAppModule(cdc, accounts, nil), bank.NewAppModule(cdc, balances, accounts),
		staking.NewAppModule(cdc, stakes, accounts, balances))
	check(t, modules.RegisterServices(module.NewConfigurator(cdc, app.MsgServiceRouter(), app.GRPCQueryRouter())))
	app.SetInitChainer(func(ctx sdk.Context, request *types.RequestInitChain) (*types.ResponseInitChain, error) {
		var state map[string]json.RawMessage
		if err := json.Unmarshal(request.AppStateBytes, &state); err != nil {
			return nil, err
		}
		return modules.InitGenesis(ctx, cdc, state)
	})
	app.SetBeginBlocker(modules.BeginBlock)
	app.SetEndBlocker(modules.EndBlock)
	app.SetAnteHandler(must.Get(ante.NewAnteHandler(ante.HandlerOptions{
		AccountKeeper: accounts, BankKeeper: balances, SignModeHandler: encoding.TxConfig.SignModeHandler(),
	})))
	check(t, app.LoadLatestVersion())
	return server.NewCometABCIWrapper(app)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
