package cosmos_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	distributiontypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/tombola-bft/tombola/abci/cosmos/internal/simdtest"
)

func TestAChainKeepsItsTools(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 4, Followers: 1, Genesis: lenient, Rules: fastBlocks})
	first, newcomer, payee := c.Nodes[0], c.Nodes[4], sdk.AccAddress("somebody with no key")
	c.start(c.Nodes...)

	hash, height := c.tx(newcomer, "bank", "send", simdtest.Key, payee.String(), "250stake", "--gas", "auto", "--gas-adjustment", "1.5")
	c.reach(height+1, c.Nodes...)
	for _, n := range c.Nodes {
		if got := c.balance(c.at(n), payee); got != 250 {
			t.Errorf("on %s the payee has %d", n.Name(), got)
		}
	}
	c.findWithTheCommandLine(first, hash, height, payee)
	c.findOverGRPC(first, hash, height, payee)
	c.findOverREST(first, hash, payee)

	_, delegated := c.tx(newcomer, "staking", "delegate", first.Operator(), "20000000stake")
	_, firstKey := c.consensusKey(first)
	c.reach(delegated+2, first)
	if before, after := c.powers(first, delegated+1)[firstKey], c.powers(first, delegated+2)[firstKey]; before != 100 || after != 120 {
		t.Errorf("the delegation takes the power from %d to %d", before, after)
	}

	if status := c.propose("/cosmos.bank.v1beta1.MsgSetSendEnabled", `"send_enabled": [{"denom": "frozen"}]`); status != govtypes.StatusPassed {
		t.Fatalf("the proposal ends as %s", status)
	}
	frozen, err := banktypes.NewQueryClient(c.at(first)).SendEnabled(c.ctx, &banktypes.QuerySendEnabledRequest{})
	if c.check(err); len(frozen.SendEnabled) != 1 {
		t.Errorf("the proposal has set %v", frozen.SendEnabled)
	}

	rewards, err := distributiontypes.NewQueryClient(c.at(first)).DelegationRewards(c.ctx,
		&distributiontypes.QueryDelegationRewardsRequest{DelegatorAddress: newcomer.Account.String(), ValidatorAddress: first.Operator()})
	c.check(err)
	owed, before := rewards.Rewards.AmountOf(sdk.DefaultBondDenom).TruncateInt64(), c.balance(c.at(first), newcomer.Account)
	c.tx(newcomer, "distribution", "withdraw-rewards", first.Operator())
	if paid := c.balance(c.at(first), newcomer.Account) - before; owed == 0 || paid < owed {
		t.Errorf("the delegator was owed %d, and got %d", owed, paid)
	}

	// With two of the others gone, no quorum is without the new validator.
	text, key := c.consensusKey(newcomer)
	c.createValidator(newcomer, text, 2*simdtest.Bond)
	c.await("the new validator", func() bool { return c.powers(first, 0)[key] == 200 })
	c.check(c.Nodes[2].Stop())
	c.check(c.Nodes[3].Stop())
	c.advance(3, first, newcomer)
}

func (c *chain) findWithTheCommandLine(n node, hash string, height int64, payee sdk.AccAddress) {
	for _, command := range []string{"tx", "wait-tx"} {
		found := c.response(c.run(n, "query", command, hash))
		if found.Height != height || found.GasUsed == 0 || found.GasWanted < found.GasUsed || len(found.Events) == 0 {
			c.t.Errorf("query %s gives %v", command, found)
		}
	}
	var search sdk.SearchTxsResult
	c.check(c.Client.Codec.UnmarshalJSON(c.run(n, "query", "txs", "--query", fmt.Sprintf("transfer.recipient='%s'", payee)), &search))
	if len(search.Txs) != 1 || search.Txs[0].TxHash != hash {
		c.t.Errorf("by event it finds %v", search)
	}
	var block struct{ Data struct{ Txs [][]byte } }
	if c.check(json.Unmarshal(c.run(n, "query", "block", "--type", "height", fmt.Sprint(height)), &block)); len(block.Data.Txs) != 1 {
		c.t.Errorf("the block has %d transactions", len(block.Data.Txs))
	}
	var status struct {
		Node struct{ ID, Network, Moniker string } `json:"node_info"`
	}
	c.check(json.Unmarshal(c.run(n, "status"), &status))
	if got := status.Node; got.ID != n.ID || got.Network != simdtest.ChainID || got.Moniker != n.Name() {
		c.t.Errorf("the status of %s is %+v", n.ID, got)
	}
}

func (c *chain) findOverGRPC(n node, hash string, height int64, payee sdk.AccAddress) {
	conn, err := grpc.NewClient(n.GRPC, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
		grpc.WithDefaultCallOptions(grpc.ForceCodec(codec.NewProtoCodec(c.Client.InterfaceRegistry).GRPCCodec())))
	c.check(err)
	defer func() { c.check(conn.Close()) }()
	if got := c.balance(c.Client.WithGRPCClient(conn), payee); got != 250 {
		c.t.Errorf("over gRPC the payee has %d", got)
	}
	found, err := txtypes.NewServiceClient(conn).GetTx(c.ctx, &txtypes.GetTxRequest{Hash: hash})
	if c.check(err); found.TxResponse.Height != height {
		c.t.Errorf("over gRPC the transaction is at height %d, not %d", found.TxResponse.Height, height)
	}
	set, err := cmtservice.NewServiceClient(conn).GetLatestValidatorSet(c.ctx, &cmtservice.GetLatestValidatorSetRequest{})
	if c.check(err); len(set.Validators) != 4 {
		c.t.Errorf("over gRPC the validators are %v", set.Validators)
	}
}

func (c *chain) findOverREST(n node, hash string, payee sdk.AccAddress) {
	for path, want := range map[string]string{
		"bank/v1beta1/balances/" + payee.String(): `"250"`,
		"tx/v1beta1/txs/" + hash:                  payee.String(),
		"base/tendermint/v1beta1/blocks/latest":   simdtest.ChainID,
		"base/tendermint/v1beta1/node_info":       n.ID,
		"base/node/v1beta1/status":                "app_hash",
	} {
		if body := c.get(n.REST + "/cosmos/" + path); !strings.Contains(body, want) {
			c.t.Errorf("%s lacks %s: %s", path, want, body)
		}
	}
}

func (c *chain) get(url string) string {
	c.t.Helper()
	request, err := http.NewRequestWithContext(c.ctx, http.MethodGet, "http://"+url, nil)
	c.check(err)
	reply, err := http.DefaultClient.Do(request)
	c.check(err)
	defer func() { _ = reply.Body.Close() }()
	body, err := io.ReadAll(reply.Body)
	if c.check(err); reply.StatusCode != http.StatusOK {
		c.t.Fatalf("%s gives %s: %s", url, reply.Status, body)
	}
	return string(body)
}
