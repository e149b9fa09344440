package abci_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	"github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/proto/tendermint/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got the error %v, want one with %q", err, part)
	}
}

func newGenesis(stakes ...keys.Stake) *genesis.Genesis {
	o := genesis.Options{
		Name: "test-chain", Timing: consensus.Timing{Step: 20 * time.Millisecond},
		Chain: genesis.Chain{AppState: []byte(`{"a":1}`), BlockInterval: 20 * time.Millisecond},
	}
	for i, stake := range stakes {
		o.Validators = append(o.Validators, genesis.Validator{Key: eligibility.ECVRF().PublicKey(chaintest.Secret(i)), Stake: stake})
	}
	return must.Get(genesis.New(o))
}

// run starts validator i. Its stop returns any error but the stop's own.
func run(t *testing.T, hub *chaintest.Hub, i int, cfg chain.Config) (d *chain.Driver, stop func() error) {
	t.Helper()
	cfg.Voter, cfg.Journal, cfg.NoSync = engine.NewVoter(cfg.Genesis.Lottery, chaintest.Secret(i)), engine.NoJournal{}, true
	d, err := chain.New(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	port, done := hub.Join(i, d), make(chan error, 1)
	go func() { done <- d.Run(ctx, port) }()
	stop = sync.OnceValue(func() error {
		cancel()
		err := <-done
		if port.Close(); errors.Is(err, context.Canceled) {
			err = nil
		}
		return errors.Join(err, d.Close())
	})
	t.Cleanup(func() { _ = stop() })
	return d, stop
}

// A recorder is CometBFT's kvstore with a letter noted for each call on it.
type recorder struct {
	*kvstore.Application
	calls     []byte
	init      *types.RequestInitChain
	prepared  []*types.RequestPrepareProposal
	processed []*types.RequestProcessProposal
	finalized []*types.RequestFinalizeBlock

	onInit     func(*types.ResponseInitChain)
	onFinalize func(*types.ResponseFinalizeBlock)
}

func newRecorder() *recorder { return &recorder{Application: kvstore.NewInMemoryApplication()} }

func (r *recorder) Info(ctx context.Context, q *types.RequestInfo) (*types.ResponseInfo, error) {
	r.calls = append(r.calls, 'i')
	return r.Application.Info(ctx, q)
}

func (r *recorder) InitChain(ctx context.Context, q *types.RequestInitChain) (*types.ResponseInitChain, error) {
	r.calls, r.init = append(r.calls, 'n'), q
	reply, err := r.Application.InitChain(ctx, q)
	if r.onInit != nil {
		r.onInit(reply)
	}
	return reply, err
}

func (r *recorder) CheckTx(ctx context.Context, q *types.RequestCheckTx) (*types.ResponseCheckTx, error) {
	r.calls = append(r.calls, "tr"[q.Type])
	return r.Application.CheckTx(ctx, q)
}

func (r *recorder) PrepareProposal(ctx context.Context, q *types.RequestPrepareProposal) (*types.ResponsePrepareProposal, error) {
	r.calls, r.prepared = append(r.calls, 'b'), append(r.prepared, q)
	return r.Application.PrepareProposal(ctx, q)
}

func (r *recorder) ProcessProposal(ctx context.Context, q *types.RequestProcessProposal) (*types.ResponseProcessProposal, error) {
	r.calls, r.processed = append(r.calls, 'p'), append(r.processed, q)
	return r.Application.ProcessProposal(ctx, q)
}

func (r *recorder) FinalizeBlock(ctx context.Context, q *types.RequestFinalizeBlock) (*types.ResponseFinalizeBlock, error) {
	r.calls, r.finalized = append(r.calls, 'f'), append(r.finalized, q)
	reply, err := r.Application.FinalizeBlock(ctx, q)
	if r.onFinalize != nil {
		r.onFinalize(reply)
	}
	return reply, err
}

func (r *recorder) Commit(ctx context.Context, q *types.RequestCommit) (*types.ResponseCommit, error) {
	r.calls = append(r.calls, 'c')
	return r.Application.Commit(ctx, q)
}

func (r *recorder) wantCalls(t *testing.T, pattern string) {
	t.Helper()
	if !regexp.MustCompile("^" + pattern + "$").Match(r.calls) {
		t.Errorf("the calls were %s, want %s", r.calls, pattern)
	}
}

func TestCallsComeInOrderAndTellTheTruth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, hub := newGenesis(2, 1, 3, 3), chaintest.NewHub(time.Millisecond)
		app, path := newRecorder(), filepath.Join(t.TempDir(), "blocks.db")
		d, stop := run(t, hub, 0, chain.Config{Genesis: g, App: abci.Local(app), Path: path})
		for _, i := range []int{2, 3} { // validator 1 is absent
			run(t, hub, i, chain.Config{Genesis: g, App: abci.Local(newRecorder())})
		}
		receipt := must.Get(d.Submit(t.Context(), []byte("a=b")))
		if len(receipt.Events) == 0 || !slices.Contains(receipt.Events[0].Attributes, chain.Attribute{Key: "key", Value: "a"}) {
			t.Errorf("its events are %+v", receipt.Events)
		}
		if err := d.WaitFor(t.Context(), receipt.Height+3); err != nil {
			t.Fatal(err)
		}
		last := must.Get(d.Block(receipt.Height + 3))
		if err := stop(); err != nil {
			t.Fatal(err)
		}
		// The specification's grammar, with no CheckTx between FinalizeBlock and Commit.
		app.wantCalls(t, `in([bpt]*fcr*)+[bp]*`)

		params := cmttypes.ConsensusParamsFromProto(*app.init.ConsensusParams)
		if q := app.init; q.ChainId != "test-chain" || string(q.AppStateBytes) != `{"a":1}` || q.InitialHeight != 1 ||
			!q.Time.Equal(g.Start) || params.ValidateBasic() != nil {
			t.Errorf("InitChain got %v: %v", q, params.ValidateBasic())
		}
		// CometBFT's own validator set is the reference for order and addresses.
		reference := cmttypes.NewValidatorSet(must.Get(cmttypes.PB2TM.ValidatorUpdates(app.init.Validators))).Validators
		q, hash := app.finalized[last.Height-1], last.Hash()
		if !bytes.Equal(q.Hash, hash[:]) || !q.Time.Equal(last.Time) || !bytes.Equal(q.ProposerAddress, ed25519.PubKey(last.AuthorKey).Address()) ||
			len(q.DecidedLastCommit.Votes) != 4 || len(app.finalized[0].DecidedLastCommit.Votes) != 0 {
			t.Fatalf("FinalizeBlock got %v", q)
		}
		for i, vote := range q.DecidedLastCommit.Votes {
			want, v := cmtproto.BlockIDFlagCommit, reference[i]
			if v.VotingPower == 1 {
				want = cmtproto.BlockIDFlagAbsent
			}
			if !bytes.Equal(vote.Validator.Address, v.Address) || vote.Validator.Power != v.VotingPower || vote.BlockIdFlag != want ||
				!bytes.Equal(app.init.Validators[i].PubKey.GetEd25519(), v.PubKey.Bytes()) {
				t.Errorf("vote %d is %v, want %v and %v", i, vote, v, want)
			}
		}
		if !slices.ContainsFunc(app.processed, func(p *types.RequestProcessProposal) bool {
			return bytes.Equal(p.Hash, q.Hash) && p.ProposedLastCommit.String() == q.DecidedLastCommit.String()
		}) {
			t.Error("ProcessProposal did not see the block that was finalized")
		}

		// One that kept its state is only asked; one that lost it gets the same blocks again.
		height, fresh := len(app.finalized), newRecorder()
		app.calls = nil
		for _, r := range []*recorder{app, fresh} {
			d := must.Get(chain.New(t.Context(), chain.Config{Genesis: g, App: abci.Local(r), Path: path}))
			if answer := must.Get(d.Query(t.Context(), chain.Query{Data: []byte("a")})); string(answer.Value) != "b" || d.Close() != nil {
				t.Errorf("after a restart the answer is %+v", answer)
			}
		}
		app.wantCalls(t, "i")
		fresh.wantCalls(t, fmt.Sprintf("in(fc){%d}", height))
		for i, q := range fresh.finalized {
			if q.String() != app.finalized[i].String() {
				t.Errorf("the replay gave\n%v\nand the first time\n%v", q, app.finalized[i])
			}
		}
	})
}

func TestGasLimitsABlockAndTheRestIsCheckedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		app := newRecorder()
		app.onInit = func(r *types.ResponseInitChain) {
			r.ConsensusParams = &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 5000, MaxGas: 2}}
		}
		d, stop := run(t, chaintest.NewHub(0), 0, chain.Config{Genesis: newGenesis(1), App: abci.Local(app)})
		errs := d.Add(t.Context(), []byte("a=1"), []byte("b=1"), []byte("c=1"), []byte("d=1"), []byte("e=1"))
		if err := errors.Join(errors.Join(errs...), d.WaitFor(t.Context(), 5), stop()); err != nil {
			t.Fatal(err)
		}
		app.wantCalls(t, `in[bpfc]*t{5}[bp]*(fcrrrrr[bp]+)?fcrrr[bp]+fcr[bp]+fc[bpfc]*`)
		for _, q := range app.prepared {
			if len(q.Txs) > 2 || q.MaxTxBytes != 5000 {
				t.Errorf("PrepareProposal got %v", q)
			}
		}
	})
}

func TestGasLimitsABlockWithNoRecheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRecorder()
		r.onInit = func(r *types.ResponseInitChain) {
			r.ConsensusParams = &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 5000, MaxGas: 1}}
		}
		app := abci.Local(r)
		app.SetRecheck(false)
		d, stop := run(t, chaintest.NewHub(0), 0, chain.Config{Genesis: newGenesis(1), App: app})
		errs := d.Add(t.Context(), []byte("a=1"), []byte("b=1"), []byte("c=1"))
		must.Do(errors.Join(errors.Join(errs...), d.WaitFor(t.Context(), 5), stop()))
		r.wantCalls(t, `in[bpfc]*ttt[bpfc]*`)
		if slices.ContainsFunc(r.finalized, func(q *types.RequestFinalizeBlock) bool { return len(q.Txs) > 1 }) {
			t.Error("a block is over its gas")
		}
	})
}

func TestMisbehaviorAndASampledCommittee(t *testing.T) {
	g, r := newGenesis(7, 1), newRecorder()
	app := abci.Local(r)
	must.Get(app.Start(t.Context(), g))
	key, when := g.Validators[0].Key, time.Unix(1e9, 0)
	outcome := must.Get(app.Apply(t.Context(), &chain.Block{
		Header: chain.Header{Height: 9}, Evidence: []chain.Evidence{{Height: 4, Key: key, Stake: 7, TotalStake: 8, Time: when}},
	}))
	q := r.finalized[0]
	if m := q.Misbehavior[0]; m.Height != 4 || m.TotalVotingPower != 8 || !m.Time.Equal(when) || len(q.DecidedLastCommit.Votes) != 0 {
		t.Errorf("FinalizeBlock got %v", q)
	}
	// The kvstore takes one unit of power from an offender.
	if len(outcome.Validators) != 1 || !bytes.Equal(outcome.Validators[0].Key, key) || outcome.Validators[0].Stake != 6 {
		t.Errorf("the changes are %v", outcome.Validators)
	}
}

func TestWhatIsUnsupportedIsRefusedByName(t *testing.T) {
	g := newGenesis(1, 2)
	first, second := types.Ed25519ValidatorUpdate(g.Validators[0].Key, 1), types.Ed25519ValidatorUpdate(g.Validators[1].Key, 2)
	extensions := &cmtproto.ConsensusParams{Abci: &cmtproto.ABCIParams{VoteExtensionsEnableHeight: 7}}
	secp := types.ValidatorUpdate{PubKey: crypto.PublicKey{Sum: &crypto.PublicKey_Secp256K1{Secp256K1: make([]byte, 33)}}, Power: 1}
	start := func(reply types.ResponseInitChain) error {
		r := newRecorder()
		r.onInit = func(given *types.ResponseInitChain) { *given = reply }
		_, err := abci.Local(r).Start(t.Context(), g)
		return err
	}
	if err := start(types.ResponseInitChain{Validators: []types.ValidatorUpdate{first, second}}); err != nil {
		t.Errorf("the same validators: %v", err)
	}
	for want, reply := range map[string]types.ResponseInitChain{
		"vote extensions":          {ConsensusParams: extensions},
		`["bls12_381"]`:            {ConsensusParams: &cmtproto.ConsensusParams{Validator: &cmtproto.ValidatorParams{PubKeyTypes: []string{"bls12_381"}}}},
		`"secp256k1"`:              {Validators: []types.ValidatorUpdate{secp}},
		"has 1, and the genesis 2": {Validators: []types.ValidatorUpdate{first}},
		"the power 5":              {Validators: []types.ValidatorUpdate{types.Ed25519ValidatorUpdate(g.Validators[0].Key, 5), second}},
		"the genesis lacks":        {Validators: []types.ValidatorUpdate{types.Ed25519ValidatorUpdate(make([]byte, 32), 1)}},
	} {
		err := start(reply)
		if wantError(t, err, want); !errors.Is(err, abci.ErrUnsupported) {
			t.Errorf("%v does not wrap ErrUnsupported", err)
		}
	}
	for want, reply := range map[string]types.ResponseFinalizeBlock{
		"vote extensions": {ConsensusParamUpdates: extensions},
		"negative power":  {ValidatorUpdates: []types.ValidatorUpdate{types.Ed25519ValidatorUpdate(g.Validators[0].Key, -1)}},
		`"secp256k1"`:     {ValidatorUpdates: []types.ValidatorUpdate{secp}},
		`the type ""`:     {ValidatorUpdates: []types.ValidatorUpdate{{Power: 1}}},
		`"bls12_381"`:     {ConsensusParamUpdates: &cmtproto.ConsensusParams{Validator: &cmtproto.ValidatorParams{PubKeyTypes: []string{"ed25519", "bls12_381"}}}},
		"too long":        {ConsensusParamUpdates: &cmtproto.ConsensusParams{Validator: &cmtproto.ValidatorParams{PubKeyTypes: slices.Repeat([]string{"ed25519"}, 500)}}},
		"block.max_bytes": {ConsensusParamUpdates: &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 1 << 30}}},
		"for evidence":    {ConsensusParamUpdates: &cmtproto.ConsensusParams{Evidence: &cmtproto.EvidenceParams{MaxAgeNumBlocks: 5}}},
	} {
		r := newRecorder()
		r.onFinalize = func(given *types.ResponseFinalizeBlock) { *given = reply }
		app := abci.Local(r)
		must.Get(app.Start(t.Context(), g))
		// A transaction can bring these about, so they must not stop the chain.
		if outcome, err := app.Apply(t.Context(), &chain.Block{}); err != nil || !strings.Contains(strings.Join(outcome.Warnings, "\n"), want) {
			t.Errorf("got %v and the warnings %q, want one with %s", err, outcome.Warnings, want)
		}
	}
	r := newRecorder()
	r.onFinalize = func(given *types.ResponseFinalizeBlock) { given.TxResults = []*types.ExecTxResult{nil} }
	app := abci.Local(r)
	must.Get(app.Start(t.Context(), g))
	_, err := app.Apply(t.Context(), &chain.Block{})
	wantError(t, err, "1 results for 0")
	pairing := eligibility.Pairing()
	_, err = abci.Local(newRecorder()).Start(t.Context(),
		must.Get(genesis.New(genesis.Options{Lottery: pairing, Validators: genesis.ValidatorsOf(pairing, chaintest.Secret(0))})))
	wantError(t, err, "pairing lottery")
}

func TestWhatTheApplicationSaidComesBackWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		events := []types.Event{{Type: "transfer", Attributes: []types.EventAttribute{{Key: "to", Value: "bob", Index: true}, {Key: "memo"}}}}
		result := &types.ExecTxResult{Code: 5, Data: []byte{1}, Log: "no funds", Info: "i", GasWanted: 9, GasUsed: 4, Events: events, Codespace: "bank"}
		g, r := newGenesis(1), newRecorder()
		updates := []types.ValidatorUpdate{types.Ed25519ValidatorUpdate(g.Validators[0].Key, 3)}
		r.onFinalize = func(reply *types.ResponseFinalizeBlock) {
			if len(reply.TxResults) > 0 {
				reply.TxResults[0], reply.Events, reply.ValidatorUpdates = result, events, updates
			}
		}
		d, _ := run(t, chaintest.NewHub(0), 0, chain.Config{Genesis: g, App: abci.Local(r)})
		height := must.Get(d.Submit(t.Context(), []byte("a=b"))).Height
		must.Do(d.WaitFor(t.Context(), height+1))
		o := must.Get(d.Outcome(height))
		if !reflect.DeepEqual(abci.TxResult(o.Results[0]), result) || !reflect.DeepEqual(abci.Events(o.Events), events) ||
			!reflect.DeepEqual(abci.ValidatorUpdates(o.Validators), updates) || !bytes.Equal(o.Hash, must.Get(d.Block(height+1)).AppHash) {
			t.Errorf("the outcome is %+v", o)
		}
		if answer := abci.QueryResponse(must.Get(d.Query(t.Context(), chain.Query{Data: []byte("a")}))); string(answer.Key) != "a" || answer.Log != "exists" {
			t.Errorf("the answer is %+v", answer)
		}
	})
}

// An oracle puts its price first in each block, and accepts no block without it.
type oracle struct{ types.BaseApplication }

func (oracle) PrepareProposal(_ context.Context, q *types.RequestPrepareProposal) (*types.ResponsePrepareProposal, error) {
	return &types.ResponsePrepareProposal{Txs: append([][]byte{[]byte("price=1")}, q.Txs...)}, nil
}

func (oracle) ProcessProposal(_ context.Context, q *types.RequestProcessProposal) (*types.ResponseProcessProposal, error) {
	if len(q.Txs) == 0 || string(q.Txs[0]) != "price=1" {
		return &types.ResponseProcessProposal{Status: types.ResponseProcessProposal_REJECT}, nil
	}
	return &types.ResponseProcessProposal{Status: types.ResponseProcessProposal_ACCEPT}, nil
}

func TestAnInjectedTransactionMayRepeat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, _ := run(t, chaintest.NewHub(0), 0, chain.Config{Genesis: newGenesis(1), App: abci.Local(oracle{})})
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		must.Do(d.WaitFor(ctx, 3))
		// A client sends the same bytes, so they are in the block twice.
		receipt := must.Get(d.SubmitAction(ctx, chain.Again([]byte("price=1"))))
		if txs := must.Get(d.Block(receipt.Height)).Txs; len(txs) != 2 {
			t.Errorf("the block has %q", txs)
		}
	})
}
