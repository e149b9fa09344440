package simapp

import (
	runtimev1 "cosmossdk.io/api/cosmos/app/runtime/v1alpha1"
	appv1 "cosmossdk.io/api/cosmos/app/v1alpha1"
	authv1 "cosmossdk.io/api/cosmos/auth/module/v1"
	bankv1 "cosmossdk.io/api/cosmos/bank/module/v1"
	consensusv1 "cosmossdk.io/api/cosmos/consensus/module/v1"
	distributionv1 "cosmossdk.io/api/cosmos/distribution/module/v1"
	evidencev1 "cosmossdk.io/api/cosmos/evidence/module/v1"
	genutilv1 "cosmossdk.io/api/cosmos/genutil/module/v1"
	govv1 "cosmossdk.io/api/cosmos/gov/module/v1"
	mintv1 "cosmossdk.io/api/cosmos/mint/module/v1"
	slashingv1 "cosmossdk.io/api/cosmos/slashing/module/v1"
	stakingv1 "cosmossdk.io/api/cosmos/staking/module/v1"
	txv1 "cosmossdk.io/api/cosmos/tx/config/v1"
	"cosmossdk.io/depinject"
	"cosmossdk.io/depinject/appconfig"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	// Each registers itself with depinject.
	_ "github.com/cosmos/cosmos-sdk/x/auth"
	_ "github.com/cosmos/cosmos-sdk/x/auth/tx/config"
	_ "github.com/cosmos/cosmos-sdk/x/bank"
	_ "github.com/cosmos/cosmos-sdk/x/consensus"
	_ "github.com/cosmos/cosmos-sdk/x/distribution"
	_ "github.com/cosmos/cosmos-sdk/x/evidence"
	_ "github.com/cosmos/cosmos-sdk/x/gov"
	_ "github.com/cosmos/cosmos-sdk/x/mint"
	_ "github.com/cosmos/cosmos-sdk/x/slashing"
	_ "github.com/cosmos/cosmos-sdk/x/staking"
)

func modules() depinject.Config {
	burner, pool := []string{authtypes.Burner}, []string{authtypes.Burner, authtypes.Staking}
	return depinject.Configs(
		appconfig.Compose(&appv1.Config{Modules: []*appv1.ModuleConfig{
			{Name: "runtime", Config: appconfig.WrapAny(&runtimev1.Module{
				AppName:       "simd",
				PreBlockers:   []string{"auth"},
				BeginBlockers: []string{"mint", "distribution", "slashing", "evidence", "staking"},
				EndBlockers:   []string{"bank", "gov", "staking"},
				InitGenesis:   []string{"auth", "bank", "distribution", "staking", "slashing", "gov", "mint", "genutil", "evidence"},
			})},
			{Name: "auth", Config: appconfig.WrapAny(&authv1.Module{
				Bech32Prefix: sdk.Bech32MainPrefix,
				ModuleAccountPermissions: []*authv1.ModuleAccountPermission{
					{Account: authtypes.FeeCollectorName},
					{Account: "distribution"},
					{Account: "mint", Permissions: []string{authtypes.Minter}},
					{Account: "gov", Permissions: burner},
					{Account: stakingtypes.BondedPoolName, Permissions: pool},
					{Account: stakingtypes.NotBondedPoolName, Permissions: pool},
					{Account: stakingtypes.KeyRotationFeePoolName, Permissions: burner},
				},
			})},
			{Name: "bank", Config: appconfig.WrapAny(&bankv1.Module{})},
			{Name: "consensus", Config: appconfig.WrapAny(&consensusv1.Module{})},
			{Name: "distribution", Config: appconfig.WrapAny(&distributionv1.Module{})},
			{Name: "evidence", Config: appconfig.WrapAny(&evidencev1.Module{})},
			{Name: "genutil", Config: appconfig.WrapAny(&genutilv1.Module{})},
			{Name: "gov", Config: appconfig.WrapAny(&govv1.Module{})},
			{Name: "mint", Config: appconfig.WrapAny(&mintv1.Module{})},
			{Name: "slashing", Config: appconfig.WrapAny(&slashingv1.Module{})},
			{Name: "staking", Config: appconfig.WrapAny(&stakingv1.Module{})},
			{Name: "tx", Config: appconfig.WrapAny(&txv1.Config{})},
		}}),
		// The mint keeper has those methods too.
		depinject.BindInterface("github.com/cosmos/cosmos-sdk/x/mint/types/types.StakingKeeper", "github.com/cosmos/cosmos-sdk/x/staking/keeper/*keeper.Keeper"),
		depinject.Supply(map[string]module.AppModuleBasic{"genutil": genutil.NewAppModuleBasic(genutiltypes.DefaultMessageValidator)}),
	)
}
