package cosmos_test

import (
	"encoding/base64"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	distributiontypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types/v1"

	"github.com/tombola-bft/tombola/abci/cosmos/internal/simdtest"
	"github.com/tombola-bft/tombola/internal/must"
)

func TestAValidatorThatIsDownIsJailedAndASlowOneIsNot(t *testing.T) {
	const window = 20
	c := newChain(t, simdtest.Options{Validators: 4, Genesis: fmt.Sprintf(`{"app_state": {"slashing": {"params": {"signed_blocks_window": "%d"}}}}`, window)})
	first, down, slow := c.Nodes[0], c.Nodes[2], c.Nodes[3]
	c.check(slow.Start("--prepare-delay", "2s"))
	c.start(c.Nodes[:3]...)
	_, key := c.consensusKey(down)

	c.reach(window+5, first)
	for _, n := range c.Nodes {
		if c.validator(n).Jailed {
			t.Fatalf("%s is jailed while all are up", n.Name())
		}
	}
	down.Kill()
	c.await("the jailing", func() bool { return c.validator(down).Jailed && c.powers(first, 0)[key] == 0 })
	if tokens := c.validator(down).Tokens.Int64(); tokens >= simdtest.Bond {
		t.Errorf("the jailed validator still has %d", tokens)
	}
	if v := c.validator(slow); v.Jailed || v.Tokens.Int64() != simdtest.Bond {
		t.Errorf("the slow validator is %v", v)
	}
	if !strings.Contains(slow.Log(), "delaying a proposal") {
		t.Error("the slow validator was never asked for a block")
	}
}

func TestASampledCommitteeStillRewardsValidators(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 4, Genesis: lenient, Rules: `{"block_interval": "200ms", "corrupt": "0.1"}`})
	c.start(c.Nodes...)
	if g := c.tombolaGenesis(c.Nodes[0]); !g.Committee.Sampled() {
		t.Fatalf("the committee is %+v", g.Committee)
	}
	distribution := distributiontypes.NewQueryClient(c.at(c.Nodes[0]))
	for _, n := range c.Nodes {
		c.await("rewards for "+n.Name(), func() bool {
			reply, err := distribution.ValidatorOutstandingRewards(c.ctx, &distributiontypes.QueryValidatorOutstandingRewardsRequest{ValidatorAddress: n.Operator()})
			c.check(err)
			return reply.Rewards.Rewards.AmountOf(sdk.DefaultBondDenom).IsPositive()
		})
	}
}

func publicKey(kind string, key []byte) string {
	return fmt.Sprintf(`{"@type": "/cosmos.crypto.%s.PubKey", "key": %q}`, kind, base64.StdEncoding.EncodeToString(key))
}

func TestNoChangeOfValidatorsStopsTheChain(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 4, Followers: 2, Genesis: lenient, Rules: `{"block_interval": "200ms", "validator_delay": 5}`})
	running, first, rotating, spare, other := c.Nodes[:4], c.Nodes[0], c.Nodes[3], c.Nodes[4], c.Nodes[5]
	c.start(running...)
	if delay := c.tombolaGenesis(first).Chain.ValidatorDelay; delay != 5 {
		t.Fatalf("the delay is %d", delay)
	}

	// No point of the curve has this encoding.
	noPoint := append([]byte{2}, make([]byte, 31)...)
	c.createValidator(spare, publicKey("ed25519", noPoint), 2_000_000)
	c.await("the key that cannot sign", func() bool { return c.powers(first, 0)[base64.StdEncoding.EncodeToString(noPoint)] == 2 })

	if status := c.proposeParams(1<<20, `"ed25519", "secp256k1"`, 0); status != govtypes.StatusPassed {
		t.Fatalf("allowing secp256k1 ends as %s", status)
	}
	c.createValidator(other, publicKey("secp256k1", secp256k1.GenPrivKey().PubKey().Bytes()), 3_000_000)
	c.await("the key of another type", func() bool { return len(c.powers(first, 0)) == 6 })
	if !c.validator(spare).IsBonded() || !c.validator(other).IsBonded() {
		t.Error("the application has not bonded both")
	}

	_, oldKey := c.consensusKey(rotating)
	text, newKey := c.consensusKey(spare)
	c.tx(rotating, "staking", "rotate-cons-pub-key", text)
	c.await("the new key", func() bool { powers := c.powers(first, 0); return powers[newKey] == 100 && powers[oldKey] == 0 })
	c.advance(8, running...)

	// All start again on those blocks but one, so the chain needs the new key's votes.
	c.check(c.Stop())
	c.check(os.WriteFile(rotating.Config("priv_validator_key.json"), must.Get(os.ReadFile(spare.Config("priv_validator_key.json"))), 0o600))
	c.start(first, c.Nodes[1], rotating)
	c.advance(5, first, c.Nodes[1], rotating)
}
