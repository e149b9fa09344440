package cosmos_test

import (
	"context"
	"encoding/json"
	"errors"
	"math/rand"
	"path/filepath"
	"strings"
	"testing"
	"time"

	abciserver "github.com/cometbft/cometbft/abci/server"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmttypes "github.com/cometbft/cometbft/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	"github.com/cosmos/cosmos-sdk/testutil/sims"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/p2p"
)

func coins(amount int64) sdk.Coin { return sdk.NewInt64Coin(sdk.DefaultBondDenom, amount) }

func accountOf(key *secp256k1.PrivKey) sdk.AccAddress { return sdk.AccAddress(key.PubKey().Address()) }

// newGenesis bonds one unit of power for each validator, and gives the holder coins.
func newGenesis(t *testing.T, validators []genesis.Validator, holder sdk.AccAddress) *genesis.Genesis {
	var set []*cmttypes.Validator
	for _, v := range validators {
		set = append(set, cmttypes.NewValidator(ed25519.PubKey(v.Key), 1))
	}
	cdc := newEncoding().Codec
	state := must.Get(sims.GenesisStateWithValSet(cdc, map[string]json.RawMessage{}, cmttypes.NewValidatorSet(set),
		[]authtypes.GenesisAccount{authtypes.NewBaseAccountWithAddress(holder)}))
	// The helper funds the bonded pool for one validator only.
	bank := banktypes.DefaultGenesisState()
	bank.Balances = []banktypes.Balance{
		{Address: holder.String(), Coins: sdk.NewCoins(coins(10_000_000))},
		{Address: authtypes.NewModuleAddress(stakingtypes.BondedPoolName).String(), Coins: sdk.NewCoins(coins(1_000_000 * int64(len(set))))},
	}
	state[banktypes.ModuleName] = cdc.MustMarshalJSON(bank)
	g, err := genesis.New(genesis.Options{
		Name: chainID, Validators: validators, Timing: consensus.Timing{Step: 200 * time.Millisecond},
		Chain: genesis.Chain{BlockInterval: 100 * time.Millisecond, AppState: must.Get(json.Marshal(state))},
	})
	check(t, err)
	return g
}

// overSocket serves the application as the SDK does for a CometBFT in another process.
func overSocket(t *testing.T, db dbm.DB) *abci.App {
	address := "unix://" + filepath.Join(t.TempDir(), "abci")
	server := abciserver.NewSocketServer(address, newApp(t, db))
	check(t, server.Start())
	app := must.Get(abci.Dial(address, nil))
	t.Cleanup(func() { check(t, errors.Join(app.Close(), server.Stop())) })
	return app
}

func TestASignedTransfer(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	alice, bob := secp256k1.GenPrivKey(), secp256k1.GenPrivKey()
	secrets := []keys.Secret{keys.Generate(), keys.Generate(), keys.Generate(), keys.Generate()}
	g := newGenesis(t, genesis.ValidatorsOf(nil, secrets...), accountOf(alice))

	nodes := make([]*node.Node, len(secrets))
	dbs := []dbm.DB{dbm.NewMemDB(), dbm.NewMemDB(), dbm.NewMemDB(), dbm.NewMemDB()}
	dirs := []string{t.TempDir(), t.TempDir(), t.TempDir(), t.TempDir()}
	start := func(i int, app *abci.App) {
		network := p2p.Config{Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}}
		if i > 0 {
			network.Bootstrap = nodes[0].Addrs()
		}
		n, err := node.Start(ctx, node.Config{Genesis: g, Key: secrets[i], DataDir: dirs[i], App: app, Network: network})
		check(t, err)
		t.Cleanup(func() { check(t, n.Close()) })
		nodes[i] = n
	}
	start(0, abci.Local(newApp(t, dbs[0])))
	start(1, abci.Local(newApp(t, dbs[1])))
	start(2, overSocket(t, dbs[2]))
	start(3, overSocket(t, dbs[3]))
	for _, n := range nodes {
		check(t, n.WaitFor(ctx, 2))
	}

	config, random := newEncoding().TxConfig, rand.New(rand.NewSource(1))
	account := accountNumber(ctx, t, nodes[0], accountOf(alice))
	signed := func(key *secp256k1.PrivKey, sequence uint64, msg sdk.Msg) []byte {
		tx := must.Get(sims.GenSignedMockTx(random, config, []sdk.Msg{msg}, sdk.NewCoins(coins(10)), 500_000, chainID,
			[]uint64{account}, []uint64{sequence}, key))
		return must.Get(config.TxEncoder()(tx))
	}
	submit := func(n *node.Node, tx []byte) consensus.Instance {
		t.Helper()
		receipt, err := n.Submit(ctx, tx)
		if check(t, err); receipt.Code != 0 {
			t.Fatalf("the transaction failed: %+v", receipt)
		}
		return receipt.Height
	}
	transfer := banktypes.NewMsgSend(accountOf(alice), accountOf(bob), sdk.NewCoins(coins(250)))

	_, err := nodes[2].Submit(ctx, signed(bob, 0, transfer))
	if refused, ok := errors.AsType[*chain.RefusedError](err); !ok || !strings.Contains(refused.Result.Log, "pubKey") {
		t.Fatalf("a transfer signed by its payee gives %v", err)
	}
	paid := submit(nodes[2], signed(alice, 0, transfer))
	for i, n := range nodes {
		check(t, n.WaitFor(ctx, paid))
		if from, to := balance(ctx, t, n, accountOf(alice)), balance(ctx, t, n, accountOf(bob)); from != 10_000_000-250-10 || to != 250 {
			t.Errorf("on node %d, Alice has %d and Bob %d", i, from, to)
		}
	}

	// A delegation comes back as a validator update.
	operator := sdk.ValAddress(abci.Address(g.Validators[1].Key)).String()
	bonded := submit(nodes[1], signed(alice, 1, stakingtypes.NewMsgDelegate(accountOf(alice).String(), operator, coins(2_000_000))))
	check(t, nodes[0].WaitFor(ctx, bonded+2))
	light := chain.NewVerifier(g)
	if check(t, light.Verify(must.Get(nodes[0].Proof(bonded+2, 0)))); light.Validators().Stake(1) != 3 {
		t.Errorf("after the delegation the validators are %v", light.Validators().Members())
	}

	// One application restarts on its database, and one has lost it and is replayed.
	check(t, errors.Join(nodes[1].Close(), nodes[3].Close()))
	start(1, abci.Local(newApp(t, dbs[1])))
	start(3, overSocket(t, dbm.NewMemDB()))
	paid = submit(nodes[3], signed(alice, 2, transfer))
	for i, n := range nodes {
		if check(t, n.WaitFor(ctx, paid+1)); balance(ctx, t, n, accountOf(bob)) != 500 {
			t.Errorf("after the restarts, on node %d Bob has %d", i, balance(ctx, t, n, accountOf(bob)))
		}
	}
}

type message interface {
	Marshal() ([]byte, error)
	Unmarshal([]byte) error
}

func ask(ctx context.Context, t *testing.T, n *node.Node, path string, request, reply message) {
	t.Helper()
	answer, err := n.Query(ctx, chain.Query{Path: path, Data: must.Get(request.Marshal())})
	if check(t, err); answer.Code != 0 {
		t.Fatalf("%s: %s", path, answer.Log)
	}
	check(t, reply.Unmarshal(answer.Value))
}

func balance(ctx context.Context, t *testing.T, n *node.Node, of sdk.AccAddress) int64 {
	t.Helper()
	var reply banktypes.QueryBalanceResponse
	ask(ctx, t, n, "/cosmos.bank.v1beta1.Query/Balance", banktypes.NewQueryBalanceRequest(of, sdk.DefaultBondDenom), &reply)
	return reply.Balance.Amount.Int64()
}

func accountNumber(ctx context.Context, t *testing.T, n *node.Node, of sdk.AccAddress) uint64 {
	t.Helper()
	var reply authtypes.QueryAccountInfoResponse
	ask(ctx, t, n, "/cosmos.auth.v1beta1.Query/AccountInfo", &authtypes.QueryAccountInfoRequest{Address: of.String()}, &reply)
	return reply.Info.AccountNumber
}
