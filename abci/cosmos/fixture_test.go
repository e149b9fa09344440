package cosmos_test

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/client"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	"github.com/tombola-bft/tombola/abci/cosmos/internal/simdtest"
	"github.com/tombola-bft/tombola/internal/must"
)

// patient bounds a whole test. Only a failing one takes so long.
const patient = 12 * time.Minute

const fastBlocks = `{"block_interval": "200ms"}`

// lenient jails nobody, so that a loaded machine cannot change the validators. One validator's vote
// passes a proposal. If it comes too late for the expedited period, the ordinary one is long enough.
const lenient = `{"app_state": {
	"slashing": {"params": {"min_signed_per_window": "0"}},
	"auth": {"params": {"max_memo_characters": "100000"}},
	"gov": {"params": {"quorum": "0.1", "expedited_voting_period": "3s", "voting_period": "60s"}}}}`

var program func() (simdtest.Program, error)

func TestMain(m *testing.M) {
	dir := must.Get(os.MkdirTemp("", "simd"))
	defer func() { _ = os.RemoveAll(dir) }()
	program = sync.OnceValues(func() (simdtest.Program, error) { return simdtest.Build(context.Background(), dir) })
	m.Run()
}

// A chain is a network in a test, which fails at the first error.
type chain struct {
	*simdtest.Network
	t   *testing.T
	ctx context.Context
}

type node = *simdtest.Node

func newChain(t *testing.T, o simdtest.Options) *chain {
	t.Helper()
	t.Parallel()
	c := &chain{t: t}
	simd, err := program()
	c.check(err)
	ctx, cancel := context.WithTimeout(t.Context(), patient)
	t.Cleanup(cancel)
	c.ctx = ctx
	c.Network, err = simdtest.New(ctx, simd, t.TempDir(), o)
	c.check(err)
	t.Cleanup(func() {
		if err := c.Stop(); err != nil {
			t.Error(err)
		}
		for _, n := range c.Nodes {
			if log := n.Log(); t.Failed() && log != "" {
				t.Logf("%s:\n%s", n.Name(), log[max(0, len(log)-3000):])
			}
		}
	})
	return c
}

func (c *chain) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *chain) run(n node, args ...string) []byte {
	c.t.Helper()
	out, err := n.Run(c.ctx, args...)
	c.check(err)
	return out
}

func (c *chain) file(text string) string {
	path := filepath.Join(c.t.TempDir(), "file.json")
	c.check(os.WriteFile(path, []byte(text), 0o644))
	return path
}

func (c *chain) await(what string, holds func() bool) {
	c.t.Helper()
	for poll := time.Tick(100 * time.Millisecond); !holds(); <-poll {
		if c.ctx.Err() != nil {
			c.t.Fatalf("waited in vain for %s", what)
		}
	}
}

func (c *chain) start(nodes ...node) {
	c.t.Helper()
	for _, n := range nodes {
		c.check(n.Start())
	}
	c.reach(1, nodes...)
}

func (c *chain) reach(height int64, nodes ...node) {
	c.t.Helper()
	for _, n := range nodes {
		c.check(n.WaitFor(c.ctx, height))
	}
}

// advance waits until all the nodes are that many blocks past the highest of them.
func (c *chain) advance(blocks int64, nodes ...node) {
	c.t.Helper()
	var highest int64
	for _, n := range nodes {
		highest = max(highest, c.height(n))
	}
	c.reach(highest+blocks, nodes...)
}

func (c *chain) height(n node) int64 {
	c.t.Helper()
	info, err := n.Comet.ABCIInfo(c.ctx)
	c.check(err)
	return info.Response.LastBlockHeight
}

// refuses starts a node that must exit with an error that has these words.
func (c *chain) refuses(n node, words string, flags ...string) {
	c.t.Helper()
	before := len(n.Log())
	c.check(n.Start(flags...))
	if err := n.Wait(c.ctx); err == nil || !strings.Contains(n.Log()[before:], words) {
		c.t.Fatalf("%s ends with %v, and should fail with %q", n.Name(), err, words)
	}
}

// at queries a node as the command line does, through abci_query.
func (c *chain) at(n node) client.Context { return c.Client.WithClient(n.Comet) }

func (c *chain) response(out []byte) (r sdk.TxResponse) {
	c.t.Helper()
	c.check(c.Client.Codec.UnmarshalJSON(out, &r))
	return r
}

// send runs a tx command with the node's key, through another node, and returns the answer of CheckTx.
func (c *chain) send(signer, through node, args ...string) sdk.TxResponse {
	c.t.Helper()
	flags := []string{"--from", simdtest.Key, "--node", "tcp://" + through.RPC, "--yes"}
	if !slices.Contains(args, "--gas") {
		flags = append(flags, "--gas", "2000000")
	}
	return c.response(c.run(signer, slices.Concat([]string{"tx"}, args, flags)...))
}

// included waits for a transaction that CheckTx took, and returns its code and height.
func (c *chain) included(n node, sent sdk.TxResponse) (code uint32, height int64, log string) {
	c.t.Helper()
	if sent.Code != 0 {
		c.t.Fatalf("CheckTx refused the transaction: %s", sent.RawLog)
	}
	c.await("a transaction", func() bool {
		found, err := n.Comet.Tx(c.ctx, must.Get(hex.DecodeString(sent.TxHash)), false)
		if err == nil {
			code, height, log = found.TxResult.Code, found.Height, found.TxResult.Log
		}
		return err == nil
	})
	c.reach(height, n)
	return code, height, log
}

// tx sends a transaction through the first node, where it must succeed.
func (c *chain) tx(signer node, args ...string) (hash string, height int64) {
	c.t.Helper()
	sent := c.send(signer, c.Nodes[0], args...)
	code, height, log := c.included(c.Nodes[0], sent)
	if code != 0 {
		c.t.Fatalf("%.60q failed with code %d: %s", args, code, log)
	}
	return sent.TxHash, height
}

func (c *chain) createValidator(owner node, key string, stake int64) {
	c.t.Helper()
	c.tx(owner, "staking", "create-validator", c.file(fmt.Sprintf(`{"pubkey": %s, "amount": %q, "moniker": %q, "commission-rate": "0.1",
		"commission-max-rate": "0.2", "commission-max-change-rate": "0.01", "min-self-delegation": "1"}`, key, simdtest.Stake(stake), owner.Name())))
}

// propose has the first validator submit a message and vote for it, and returns how that ends.
func (c *chain) propose(kind, fields string) govtypes.ProposalStatus {
	c.t.Helper()
	n, gov := c.Nodes[0], govtypes.NewQueryClient(c.at(c.Nodes[0]))
	c.tx(n, "gov", "submit-proposal", c.file(fmt.Sprintf(`{"title": "t", "summary": "s", "deposit": "50000000stake", "expedited": true,
		"messages": [{"@type": %q, "authority": %q, %s}]}`, kind, authtypes.NewModuleAddress("gov").String(), fields)))
	all, err := gov.Proposals(c.ctx, &govtypes.QueryProposalsRequest{})
	c.check(err)
	proposal := all.Proposals[len(all.Proposals)-1]
	c.tx(n, "gov", "vote", fmt.Sprint(proposal.Id), "yes")
	c.await("the end of the vote", func() bool {
		reply, err := gov.Proposal(c.ctx, &govtypes.QueryProposalRequest{ProposalId: proposal.Id})
		c.check(err)
		proposal = reply.Proposal
		return proposal.Status != govtypes.StatusVotingPeriod
	})
	c.t.Logf("proposal %d: %s %s", proposal.Id, proposal.Status, proposal.FailedReason)
	return proposal.Status
}

func (c *chain) balance(at client.Context, of sdk.AccAddress) int64 {
	c.t.Helper()
	reply, err := banktypes.NewQueryClient(at).Balance(c.ctx, banktypes.NewQueryBalanceRequest(of, sdk.DefaultBondDenom))
	c.check(err)
	return reply.Balance.Amount.Int64()
}

func (c *chain) validator(of node) stakingtypes.Validator {
	c.t.Helper()
	reply, err := stakingtypes.NewQueryClient(c.at(c.Nodes[0])).Validator(c.ctx, &stakingtypes.QueryValidatorRequest{ValidatorAddr: of.Operator()})
	c.check(err)
	return reply.Validator
}

// powers are the engine's validators at a height, or the latest with 0, by key in base 64.
func (c *chain) powers(n node, height int64) map[string]int64 {
	c.t.Helper()
	at := &height
	if height == 0 {
		at = nil
	}
	reply, err := n.Comet.Validators(c.ctx, at, nil, nil)
	c.check(err)
	powers := map[string]int64{}
	for _, v := range reply.Validators {
		powers[base64.StdEncoding.EncodeToString(v.PubKey.Bytes())] = v.VotingPower
	}
	return powers
}

// consensusKey gives the node's key as create-validator takes it, and in base 64.
func (c *chain) consensusKey(n node) (text, key string) {
	c.t.Helper()
	out := c.run(n, "comet", "show-validator")
	var parsed struct{ Key string }
	c.check(json.Unmarshal(out, &parsed))
	return string(out), parsed.Key
}
