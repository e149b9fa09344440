package abci_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/encoding"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

// A staking application makes the updates of a script. Like the Cosmos SDK, it fails unless a last
// commit lists exactly the validators that CometBFT would have had.
type staking struct {
	types.BaseApplication
	script map[int64][]types.ValidatorUpdate
	// prepare and execute are how long it takes to build, and to check or apply.
	prepare, execute time.Duration

	mu sync.Mutex
	// sets has the power of each address, for each height.
	sets map[int64]map[string]int64
	// flags has a letter for each address at each height: A, C or N.
	flags map[string]string
}

func addressOf(u types.ValidatorUpdate) string {
	return string(must.Get(encoding.PubKeyFromProto(u.PubKey)).Address())
}

func (s *staking) InitChain(_ context.Context, q *types.RequestInitChain) (*types.ResponseInitChain, error) {
	first := map[string]int64{}
	for _, u := range q.Validators {
		first[addressOf(u)] = u.Power
	}
	s.sets, s.flags = map[int64]map[string]int64{1: first, 2: first}, map[string]string{}
	return &types.ResponseInitChain{}, nil
}

func (s *staking) PrepareProposal(_ context.Context, q *types.RequestPrepareProposal) (*types.ResponsePrepareProposal, error) {
	time.Sleep(s.prepare)
	return &types.ResponsePrepareProposal{Txs: q.Txs}, nil
}

func (s *staking) ProcessProposal(ctx context.Context, q *types.RequestProcessProposal) (*types.ResponseProcessProposal, error) {
	time.Sleep(s.execute)
	return s.BaseApplication.ProcessProposal(ctx, q)
}

func (s *staking) FinalizeBlock(_ context.Context, q *types.RequestFinalizeBlock) (*types.ResponseFinalizeBlock, error) {
	time.Sleep(s.execute)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range q.DecidedLastCommit.Votes {
		if power := s.sets[q.Height-1][string(v.Validator.Address)]; power != v.Validator.Power {
			return nil, fmt.Errorf("validator %X has the power %d, not %d", v.Validator.Address, power, v.Validator.Power)
		}
		s.flags[string(v.Validator.Address)] += string("?ACN"[v.BlockIdFlag])
	}
	next := map[string]int64{}
	for address, power := range s.sets[q.Height+1] {
		next[address] = power
	}
	for _, u := range s.script[q.Height] {
		next[addressOf(u)] = u.Power
	}
	s.sets[q.Height+2] = next
	return &types.ResponseFinalizeBlock{ValidatorUpdates: s.script[q.Height], TxResults: slices.Repeat([]*types.ExecTxResult{{}}, len(q.Txs))}, nil
}

func (s *staking) flagsOf(u types.ValidatorUpdate) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.flags[addressOf(u)]
}

func bond(i int, power int64) types.ValidatorUpdate {
	return types.Ed25519ValidatorUpdate(eligibility.ECVRF().PublicKey(chaintest.Secret(i)), power)
}

func stakingGenesis(validators int, stake keys.Stake, change func(*genesis.Options)) *genesis.Genesis {
	o := genesis.Options{Timing: consensus.Timing{Step: 100 * time.Millisecond}, Chain: genesis.Chain{BlockInterval: time.Second}}
	for i := range validators {
		o.Validators = append(o.Validators, genesis.Validator{Key: eligibility.ECVRF().PublicKey(chaintest.Secret(i)), Stake: stake})
	}
	if change != nil {
		change(&o)
	}
	return must.Get(genesis.New(o))
}

// runStaking runs a node for each application up to a height, and returns the first.
func runStaking(t *testing.T, g *genesis.Genesis, height consensus.Instance, apps ...*staking) (first *chain.Driver) {
	t.Helper()
	hub := chaintest.NewHub(5 * time.Millisecond)
	for i, app := range slices.Backward(apps) {
		first, _ = run(t, hub, i, chain.Config{Genesis: g, App: abci.Local(app)})
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
	defer cancel()
	if err := first.WaitFor(ctx, height); err != nil {
		t.Fatalf("at height %d: %v", first.Height(), err)
	}
	if err := must.Get(first.Proof(height)).Verify(g); err != nil {
		t.Error(err)
	}
	return first
}

func stakingApps(count int, script map[int64][]types.ValidatorUpdate) (apps []*staking) {
	for range count {
		apps = append(apps, &staking{script: script})
	}
	return apps
}

func TestAValidatorThatCanNeverSignIsAbsent(t *testing.T) {
	offCurve := append([]byte{2}, make([]byte, 31)...)
	for name, u := range map[string]types.ValidatorUpdate{
		"off the curve":  types.Ed25519ValidatorUpdate(offCurve, 3),
		"of small order": types.Ed25519ValidatorUpdate(append([]byte{1}, make([]byte, 31)...), 3),
		"of secp256k1":   {PubKey: must.Get(encoding.PubKeyToProto(secp256k1.GenPrivKeySecp256k1(nil).PubKey())), Power: 3},
		"as a stand-in":  types.Ed25519ValidatorUpdate([]byte("tombola/key"+strings.Repeat("x", 21)), 3),
		"as the mark":    types.Ed25519ValidatorUpdate(append([]byte("tombola/caretakers"), make([]byte, 14)...), 3),
	} {
		for _, version := range []genesis.Version{genesis.Version1, genesis.Version2} {
			t.Run(fmt.Sprint(name, "/", version), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					g := stakingGenesis(1, 10, func(o *genesis.Options) { o.Version = version })
					script := map[int64][]types.ValidatorUpdate{2: {u}, 5: {{PubKey: u.PubKey}}, 8: {{PubKey: u.PubKey, Power: 1000}}}
					apps := stakingApps(1, script)
					runStaking(t, g, 14, apps...)
					// It is bonded for three heights. With most of the stake it is left out.
					if got, own := apps[0].flagsOf(u), apps[0].flagsOf(bond(0, 0)); got != "AAA" || own != strings.Repeat("C", 13) {
						t.Errorf("its flags are %q, and the other's %q", got, own)
					}
				})
			})
		}
	}
}

func TestTheLastValidatorsGoOnUntilAnotherIsBonded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		apps := stakingApps(3, map[int64][]types.ValidatorUpdate{2: {bond(0, 0), bond(1, 0)}, 4: {bond(1, 0)}, 7: {bond(2, 5), bond(2, 6)}})
		d := runStaking(t, stakingGenesis(2, 1, nil), 12, apps...)
		if last := must.Get(d.Validators(9)); last.Len() != 1 || last.Total() != 6 {
			t.Errorf("the validators are %v", last.Members())
		}
		if gone, fresh := apps[0].flagsOf(bond(0, 0)), apps[0].flagsOf(bond(2, 0)); gone != "CCC" || fresh != "CCC" {
			t.Errorf("the flags are %q and %q", gone, fresh)
		}
	})
}

func TestTheApplicationSeesADelayOfTwo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// A key is rotated, as the SDK does that.
		apps := stakingApps(5, map[int64][]types.ValidatorUpdate{3: {bond(3, 0), bond(4, 10)}})
		runStaking(t, stakingGenesis(4, 10, func(o *genesis.Options) { o.Chain.ValidatorDelay = 5 }), 11, apps...)
		if old, fresh := apps[0].flagsOf(bond(3, 0)), apps[0].flagsOf(bond(4, 0)); old != "CCCC" || fresh != "NNNCCC" {
			t.Errorf("the old key's flags are %q, and the new one's %q", old, fresh)
		}
	})
}

func TestASampledCommitteeListsAllAsPresent(t *testing.T) {
	for version, want := range map[genesis.Version]string{genesis.Version1: "", genesis.Version2: "NNN"} {
		synctest.Test(t, func(t *testing.T) {
			g := stakingGenesis(2, 1_000_000, func(o *genesis.Options) { o.Version, o.Corrupt = version, must.Get(eligibility.ParseShare("0.1")) })
			apps := stakingApps(2, nil)
			runStaking(t, g, 4, apps...)
			if got := apps[0].flagsOf(bond(1, 0)); !g.Committee.Sampled() || got != want {
				t.Errorf("in version %d the flags are %q, want %q", version, got, want)
			}
		})
	}
}

func TestAValidatorThatIsSlowIsPresent(t *testing.T) {
	// By default the SDK lets a validator miss half of the blocks.
	for slow, percent := range map[*staking]int{{prepare: 2 * time.Second}: 2, {prepare: 5 * time.Second}: 5, {prepare: 300 * time.Millisecond}: 1, {execute: 400 * time.Millisecond}: 1} {
		synctest.Test(t, func(t *testing.T) {
			apps := stakingApps(4, nil)
			apps[3] = slow
			runStaking(t, stakingGenesis(4, 10, nil), 300, apps...)
			flags := apps[0].flagsOf(bond(3, 0))
			missed := strings.Count(flags, "A")
			if t.Logf("with %s and %s it missed %d of %d", slow.prepare, slow.execute, missed, len(flags)); 100*missed > percent*len(flags) {
				t.Errorf("its flags are %s", flags)
			}
		})
	}
}

func TestValidatorsThatAreAllSlowGoOnProposing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		apps := stakingApps(4, nil)
		for _, app := range apps {
			app.prepare = 2 * time.Second
		}
		d, authors := runStaking(t, stakingGenesis(4, 10, nil), 60, apps...), map[keys.Index]bool{}
		for height := consensus.Instance(30); height <= 60; height++ {
			authors[must.Get(d.Overview(height)).Author] = true
		}
		took := must.Get(d.Overview(60)).Time.Sub(must.Get(d.Overview(30)).Time) / 30
		if t.Logf("a block takes %s", took); len(authors) < 3 || took > 4*time.Second {
			t.Errorf("%d validators author, and a block takes %s", len(authors), took)
		}
	})
}

func TestAGenesisKeepsItsParameters(t *testing.T) {
	withParams := func(params string) *genesis.Genesis {
		return stakingGenesis(3, 1, func(o *genesis.Options) {
			o.Chain.InitialHeight, o.Chain.ConsensusParams = 500, []byte(params)
			o.Validators = append(o.Validators, genesis.Validator{Key: must.Get(hex.DecodeString("02" + strings.Repeat("0", 62)))})
		})
	}
	g := withParams(`{"block": {"max_bytes": "2000000", "max_gas": "10000000"}, "version": {"app": "7"},
		"evidence": {"max_age_num_blocks": "9", "max_age_duration": "1000"}, "validator": {"pub_key_types": ["ed25519"]}}`)
	told := new(types.RequestInitChain)
	must.Get(abci.Local(onInit{told: told}).Start(t.Context(), must.Get(genesis.Parse(must.Get(g.Encode())))))
	if p := told.ConsensusParams; told.InitialHeight != 500 || p.Block.MaxGas != 10_000_000 || p.Version.App != 7 || p.Evidence.MaxAgeNumBlocks != 9 || len(told.Validators) != 4 {
		t.Errorf("InitChain got %v", told)
	}
	for want, params := range map[string]string{
		"vote extensions are not supported": `{"abci": {"vote_extensions_enable_height": "600"}}`,
		`["secp256k1"] are not supported`:   `{"validator": {"pub_key_types": ["secp256k1"]}}`,
		"consensus_params":                  `[]`,
	} {
		other := withParams(params)
		_, err := abci.Local(onInit{}).Start(t.Context(), other)
		if wantError(t, err, want); other.ID() == g.ID() {
			t.Error("the id does not cover the parameters")
		}
	}
}

type onInit struct {
	types.BaseApplication
	told       *types.RequestInitChain
	validators []types.ValidatorUpdate
}

func (o onInit) InitChain(_ context.Context, q *types.RequestInitChain) (*types.ResponseInitChain, error) {
	*o.told = *q
	return &types.ResponseInitChain{Validators: o.validators}, nil
}

func TestALoweredLimitBindsVotersAfterARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, r, path := newGenesis(1), newRecorder(), filepath.Join(t.TempDir(), "blocks.db")
		r.onFinalize = func(reply *types.ResponseFinalizeBlock) {
			if len(r.finalized) == 2 { // it says so only once
				reply.ConsensusParamUpdates = &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 100, MaxGas: -1}}
			}
		}
		for _, height := range []consensus.Instance{2, 5} {
			d, stop := run(t, chaintest.NewHub(0), 0, chain.Config{Genesis: g, App: abci.Local(r), Path: path})
			must.Do(d.WaitFor(t.Context(), height))
			must.Do(stop())
		}
		app := abci.Local(r)
		d, stop := run(t, chaintest.NewHub(0), 0, chain.Config{Genesis: g, App: app, Path: path})
		must.Do(d.WaitFor(t.Context(), d.Height()+1))
		_, err := d.Submit(t.Context(), []byte("a="+strings.Repeat("x", 100)))
		wantError(t, err, "it takes 104 bytes, and a block has 100")
		for height, want := range map[consensus.Instance]int64{2: int64(g.Chain.MaxBlockSize), 3: 100, 6: 100} {
			var got [2]cmttypes.ConsensusParams
			for i, params := range [][]byte{must.Get(d.Block(height)).Params, must.Get(d.Outcome(height - 1)).Params} {
				got[i] = must.Get(abci.Params(g, params))
			}
			if got[0].Block.MaxBytes != want || got[1].Block.MaxBytes != want || r.prepared[height-1].MaxTxBytes > want {
				t.Errorf("at height %d the parameters are %+v", height, got)
			}
		}
		b := *must.Get(d.Block(6))
		must.Do(stop())
		half := []byte("a=" + strings.Repeat("x", 46))
		for count, want := range []bool{true, true, true, false} {
			if b.Txs = slices.Repeat([][]byte{half}, count); must.Get(app.Check(t.Context(), &b)) != want {
				t.Errorf("a block with %d bytes is accepted: %t", 50*count, !want)
			}
		}
	})
}

func TestOnlyAKeyThatCannotSignGetsAStandIn(t *testing.T) {
	kept := 0
	for last := range byte(32) {
		key := ed25519.PubKey(append([]byte("tombola/key"+strings.Repeat("y", 20)), last))
		own, valid := abci.Key(key), eligibility.ECVRF().CheckKey([]byte(key)) == nil
		if !bytes.Equal(abci.Address(own), key.Address()) || bytes.Equal(own, key) != valid || (abci.PubKey(own) != nil) != valid {
			t.Errorf("%X is known as %s, with the address %X", key, own, abci.Address(own))
		} else if valid {
			kept++
		}
	}
	if kept == 0 || kept == 32 {
		t.Errorf("%d of the keys are valid", kept)
	}
}

func TestAGenesisWithAStandIn(t *testing.T) {
	secp := types.ValidatorUpdate{PubKey: must.Get(encoding.PubKeyToProto(secp256k1.GenPrivKeySecp256k1(nil).PubKey())), Power: 1}
	apps := stakingApps(1, map[int64][]types.ValidatorUpdate{1: {secp}})
	first := abci.Local(apps[0])
	must.Get(first.Start(t.Context(), stakingGenesis(1, 10, nil)))
	standIn := must.Get(first.Apply(t.Context(), &chain.Block{Header: chain.Header{Height: 1}})).Validators[0]
	g := stakingGenesis(1, 10, func(o *genesis.Options) {
		o.Validators, o.Chain.ConsensusParams = append(o.Validators, genesis.Validator{Key: standIn.Key}), must.Get(cmtjson.Marshal(cmttypes.DefaultConsensusParams()))
	})
	// The SDK refuses a list that is not its own, and takes none.
	app := onInit{told: new(types.RequestInitChain), validators: []types.ValidatorUpdate{bond(0, 10), secp}}
	if state, err := abci.Local(app).Start(t.Context(), g); err != nil || len(app.told.Validators) != 0 || len(state.Warnings) == 0 {
		t.Errorf("it is told %v, and gives %v and %q", app.told.Validators, err, state.Warnings)
	}
}

func TestNoUpdateOfParametersIsTooLongForABlock(t *testing.T) {
	for count := range 120 {
		r := newRecorder()
		updates := []*cmtproto.ConsensusParams{
			{Validator: &cmtproto.ValidatorParams{PubKeyTypes: slices.Repeat([]string{"ed25519"}, count)}},
			{Block: &cmtproto.BlockParams{MaxBytes: -1, MaxGas: -1}, Evidence: &cmtproto.EvidenceParams{MaxAgeNumBlocks: -1, MaxAgeDuration: -1, MaxBytes: -1}},
		}
		r.onFinalize = func(reply *types.ResponseFinalizeBlock) { reply.ConsensusParamUpdates = updates[len(r.finalized)-1] }
		app, b := abci.Local(r), new(chain.Block)
		must.Get(app.Start(t.Context(), newGenesis(1)))
		for range updates {
			if b.Params = must.Get(app.Apply(t.Context(), b)).Params; len(b.Params) > block.MaxParamsSize {
				t.Fatalf("with %d key types they take %d bytes", count, len(b.Params))
			}
		}
	}
}

func TestATransactionThatFillsTheRoomIsOffered(t *testing.T) {
	r, tx := newRecorder(), []byte("a="+strings.Repeat("x", 998))
	app := abci.Local(r)
	must.Get(app.Start(t.Context(), newGenesis(1)))
	// The mempool would choose it alone at every height, and so hold up all others.
	if txs := must.Get(app.Build(t.Context(), &chain.Block{Txs: [][]byte{tx}}, block.TxCost(tx))); len(txs) != 1 {
		t.Errorf("it is not built into a block, with room for %d bytes", r.prepared[0].MaxTxBytes)
	}
}

func TestChecksGoOnDuringFinalizeBlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, hub, tx := stakingGenesis(1, 1, nil), chaintest.NewHub(0), []byte("a")
		d, _ := run(t, hub, 0, chain.Config{Genesis: g, App: abci.Concurrent(&staking{execute: 3 * time.Second})})
		// It stands apart, and is given the block but not the transaction.
		hub.Split(func(int, int) bool { return true })
		other, _ := run(t, hub, 1, chain.Config{Genesis: g, App: abci.Concurrent(&staking{execute: 3 * time.Second})})
		receipt := must.Get(d.Submit(t.Context(), tx))
		hub.Split(nil)
		time.Sleep(time.Second)
		began := time.Now()
		if must.Get(other.Offer(t.Context(), chain.Action{Tx: []byte("b")})); time.Since(began) > 0 || other.Height() > 0 {
			t.Errorf("a check took %s, and ended at height %d", time.Since(began), other.Height())
		}
		if again, err := other.Submit(t.Context(), tx); err != nil || again.Height != receipt.Height {
			t.Errorf("a retry of what is stored and not yet applied gives %+v and %v", again, err)
		}
	})
}
