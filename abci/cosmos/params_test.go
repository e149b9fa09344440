package cosmos_test

import (
	"fmt"
	"strings"
	"testing"

	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types/v1"

	"github.com/tombola-bft/tombola/abci/cosmos/internal/simdtest"
)

func (c *chain) proposeParams(maxBytes int, keyTypes string, extensionsFrom int64) govtypes.ProposalStatus {
	c.t.Helper()
	return c.propose("/cosmos.consensus.v1.MsgUpdateParams", fmt.Sprintf(`"block": {"max_bytes": "%d", "max_gas": "-1"},
		"evidence": {"max_age_num_blocks": "100000", "max_age_duration": "172800s", "max_bytes": "1000"},
		"validator": {"pub_key_types": [%s]}, "abci": {"vote_extensions_enable_height": "%d"}`, maxBytes, keyTypes, extensionsFrom))
}

func TestParametersThatAProposalSets(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 2, Genesis: lenient, Rules: fastBlocks})
	first, second := c.Nodes[0], c.Nodes[1]
	c.start(c.Nodes...)
	large := []string{"bank", "send", simdtest.Key, first.Account.String(), "1stake", "--note", strings.Repeat("x", 60_000)}
	c.tx(second, large...)

	// The height must still be ahead when the vote ends. The second margin outlasts the longer period.
	var extensionsFrom int64
	status := govtypes.StatusNil
	for _, margin := range []int64{50, 600} {
		if status != govtypes.StatusPassed {
			extensionsFrom = c.height(first) + margin
			status = c.proposeParams(50_000, `"ed25519"`, extensionsFrom)
		}
	}
	if status != govtypes.StatusPassed {
		t.Fatalf("the proposal ends as %s", status)
	}
	c.reach(extensionsFrom+3, c.Nodes...)
	if log := first.Log(); !strings.Contains(log, "vote extensions") {
		t.Error("the log does not say that there are no vote extensions")
	}

	for _, when := range []string{"before", "after"} {
		if r := c.send(second, second, large...); r.Code == 0 || !strings.Contains(r.RawLog, "50000") {
			t.Fatalf("%s a restart, a transaction larger than a block gives code %d: %s", when, r.Code, r.RawLog)
		}
		if when == "before" {
			c.check(c.Stop())
			c.start(c.Nodes...)
			c.advance(1, c.Nodes...) // until its first Commit the SDK checks signatures as at the genesis
		}
	}
	c.tx(second, large[:5]...)
}

func TestTheGenesisKeepsItsHeightAndGas(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 1, Rules: fastBlocks,
		Genesis: `{"initial_height": 500, "consensus": {"params": {"block": {"max_gas": "10000000"}}}}`})
	n := c.Nodes[0]
	c.start(n)
	c.reach(501, n)
	status, err := n.Comet.Status(c.ctx)
	if c.check(err); status.SyncInfo.EarliestBlockHeight != 500 {
		t.Errorf("the first block is %d", status.SyncInfo.EarliestBlockHeight)
	}
	kept, err := consensustypes.NewQueryClient(c.at(n)).Params(c.ctx, &consensustypes.QueryParamsRequest{})
	if c.check(err); kept.Params.Block.MaxGas != 10_000_000 {
		t.Errorf("the application has %v", kept.Params.Block)
	}
	served, err := n.Comet.ConsensusParams(c.ctx, nil)
	if c.check(err); served.ConsensusParams.Block.MaxGas != 10_000_000 {
		t.Errorf("the RPC gives %v", served.ConsensusParams.Block)
	}
	if r := c.send(n, n, "bank", "send", simdtest.Key, n.Account.String(), "1stake", "--gas", "10000001"); r.Code != sdkerrors.ErrInvalidGasLimit.ABCICode() {
		t.Errorf("more gas than a block has gives %v", r)
	}
}

// The SDK uses up the sequence of a transaction that fails, so its own answer shows that it was asked.
func TestAFailedTransactionMayBeSentAgain(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 1, Rules: fastBlocks})
	n := c.Nodes[0]
	c.start(n)
	for amount, want := range map[int64]struct{ first, again uint32 }{
		simdtest.Funds: {sdkerrors.ErrInsufficientFunds.ABCICode(), sdkerrors.ErrWrongSequence.ABCICode()},
		1:              {0, sdkerrors.ErrTxInMempoolCache.ABCICode()},
	} {
		unsigned := c.run(n, "tx", "bank", "send", simdtest.Key, n.Account.String(), simdtest.Stake(amount).String(), "--generate-only")
		signed := c.file(string(c.run(n, "tx", "sign", c.file(string(unsigned)), "--from", simdtest.Key)))
		first, _, _ := c.included(n, c.response(c.run(n, "tx", "broadcast", signed)))
		if again := c.response(c.run(n, "tx", "broadcast", signed)); first != want.first || again.Code != want.again {
			t.Errorf("sending %d gives code %d, and then %v; expected %+v", amount, first, again, want)
		}
	}
}
