package abci

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
)

// ErrUnsupported is wrapped by errors that name a part of ABCI which Tombola lacks.
var ErrUnsupported = errors.New("not supported")

// codeRefused is for a transaction that is refused here, and not by the application.
const codeRefused chain.Code = 1

// An App is an ABCI application as a [chain.Application]. It serves one node.
type App struct {
	to        connections
	budget    *budget
	noRecheck bool
	// grace is how long a node that stops waits for FinalizeBlock, and for Commit.
	grace time.Duration

	// The rest belongs to the calls of consensus.
	genesis *genesis.Genesis
	// params are those of a block that carries none. With genesis version 1, where none does, they
	// follow the application's updates until it restarts.
	params cmttypes.ConsensusParams
	// retain is what the last Commit asked for.
	retain consensus.Instance
}

var (
	_ chain.Application = (*App)(nil)
	_ chain.Retainer    = (*App)(nil)
)

func newApp(to connections) *App {
	return &App{to: to, budget: newBudget(), grace: 10 * time.Second}
}

// Local wraps an application in this process. Calls to it never overlap.
func Local(app types.Application) *App {
	l := &local{app: app}
	return newApp(connections{consensus: l, mempool: l, queries: l, snapshots: func() client { return l }})
}

// Concurrent is [Local] for an application that takes calls on its four connections at once, so
// that a slow query holds up no block.
func Concurrent(app types.Application) *App {
	snapshots := &local{app: app}
	return newApp(connections{
		consensus: &local{app: app}, mempool: &local{app: app}, queries: &local{app: app},
		snapshots: func() client { return snapshots }, concurrent: true,
	})
}

// Dial reaches an application at tcp://HOST:PORT, HOST:PORT or unix://PATH. It only
// checks the address. The node connects when it starts, and again whenever the
// connection is lost, waiting up to a minute each time. The logger may be nil.
func Dial(address string, logger *slog.Logger) (*App, error) {
	s, err := newSocket(address, logger)
	if err != nil {
		return nil, err
	}
	return newApp(connections{consensus: s, mempool: s.beside(), queries: s.beside(), snapshots: func() client { return s.another() }, concurrent: true}), nil
}

// SetRecheck is CometBFT's mempool.recheck, which is on by default. Without it, a transaction that a
// block has made invalid waits until it fails in one. Call it before the node starts.
func (a *App) SetRecheck(recheck bool) { a.noRecheck = !recheck }

// Close drops the connections, if there are any. Close the node first.
func (a *App) Close() error { return a.to.close() }

// Start calls Info, and InitChain if the application has no block.
func (a *App) Start(ctx context.Context, g *genesis.Genesis) (state chain.State, err error) {
	if name := g.Lottery.Name(); name != eligibility.ECVRF().Name() {
		return state, fmt.Errorf("the %s lottery is %w with ABCI, which knows validators by Ed25519 keys: use ecvrf", name, ErrUnsupported)
	}
	if a.params, err = Params(g, nil); err != nil {
		return state, err
	}
	if err := a.to.connect(ctx); err != nil {
		return state, err
	}
	info, err := a.Info(ctx)
	if err != nil {
		return state, err
	}
	if info.LastBlockHeight < 0 {
		return state, fmt.Errorf("ABCI Info: the height %d is negative", info.LastBlockHeight)
	}
	a.genesis, a.retain = g, 0
	a.budget.set(noLimits) // until a block tells
	state = chain.State{Height: consensus.Instance(info.LastBlockHeight), Hash: info.LastBlockAppHash, Recheck: !a.noRecheck, Signers: true, StoreFirst: true, BuildsRepeats: true}
	if a.to.concurrent {
		state.ConcurrentQueries, state.ConcurrentChecks = 1, true
	}
	if state.Height == 0 {
		err = a.initChain(ctx, info.AppVersion, &state)
	}
	return state, err
}

// Info calls Info. It may be called beside any other method.
func (a *App) Info(ctx context.Context) (*types.ResponseInfo, error) {
	return checked("Info", a.to.queries.Info)(ctx, &types.RequestInfo{
		Version: version.TMCoreSemVer, BlockVersion: version.BlockProtocol, P2PVersion: version.P2PProtocol, AbciVersion: version.ABCIVersion,
	})
}

func (a *App) initChain(ctx context.Context, appVersion uint64, state *chain.State) error {
	g := a.genesis
	validators := firstValidators(g.Roster())
	if len(validators) < g.Roster().Len() {
		validators = nil // an application may refuse a list that is not its own
		state.Warnings = []string{"InitChain is told of no validators, since the genesis has only a stand-in for a key of one"}
	}
	reply, err := checked("InitChain", a.to.consensus.InitChain)(ctx, &types.RequestInitChain{
		Time: g.Start, ChainId: g.Name, InitialHeight: int64(g.FirstHeight()), AppStateBytes: g.Chain.AppState,
		ConsensusParams: firstParams(g, a.params, appVersion), Validators: validators,
	})
	if err != nil {
		return err
	}
	params, encoded, warnings := updated(g, a.params, reply.ConsensusParams)
	if err := errors.Join(checkSupport(params), sameValidators(g.Roster(), reply.Validators)); err != nil {
		return fmt.Errorf("ABCI InitChain: %w", err)
	}
	state.Hash, state.Params = reply.AppHash, a.adopt(params, encoded)
	state.Warnings = append(state.Warnings, warnings...)
	return nil
}

// adopt takes the parameters of the next block, and returns what that must carry.
func (a *App) adopt(params cmttypes.ConsensusParams, encoded []byte) []byte {
	a.budget.set(limits(params.Block))
	if a.genesis.Version < genesis.Version2 {
		a.params, encoded = params, nil
	}
	return encoded
}

func (a *App) paramsOf(b *chain.Block) (cmttypes.ConsensusParams, error) {
	if len(b.Params) == 0 {
		return a.params, nil
	}
	return decodeParams(b.Params)
}

// CheckTxs calls CheckTx for each, over a socket without waiting in between. One for which the
// application fails is refused.
func (a *App) CheckTxs(ctx context.Context, txs [][]byte, again bool) ([]chain.Result, error) {
	requests, kind := make([]*types.RequestCheckTx, len(txs)), types.CheckTxType_New
	if again {
		kind = types.CheckTxType_Recheck
	}
	for i, tx := range txs {
		requests[i] = &types.RequestCheckTx{Tx: tx, Type: kind}
	}
	replies, err := a.to.mempool.checkTxs(ctx, requests)
	if err != nil {
		return nil, fmt.Errorf("ABCI CheckTx: %w", err)
	}
	results := make([]chain.Result, len(txs))
	for i, r := range replies {
		if results[i] = resultOf(r); r.Code != types.CodeTypeOK {
			continue
		}
		if err := a.budget.admit(txs[i], r.GasWanted); err != nil {
			results[i] = chain.Result{Code: codeRefused, Log: err.Error()}
		}
	}
	return results, nil
}

func refusal(err error) *types.ResponseCheckTx {
	return &types.ResponseCheckTx{Code: uint32(codeRefused), Log: fmt.Sprintf("ABCI CheckTx: %.2000s", err.Error())}
}

// Build calls PrepareProposal.
func (a *App) Build(ctx context.Context, draft *chain.Block, room int) ([][]byte, error) {
	params, err := a.paramsOf(draft)
	if err != nil {
		return nil, err
	}
	l := limits(params.Block)
	if a.genesis.Version >= genesis.Version2 {
		room++ // ABCI counts a byte more for each, and whatever the mempool finds to fit alone must
	}
	room = l.room(room)
	reply, err := checked("PrepareProposal", a.to.consensus.PrepareProposal)(ctx, &types.RequestPrepareProposal{
		MaxTxBytes: int64(room), Txs: a.budget.fit(draft.Txs, room, l),
		LocalLastCommit: extended(Votes(a.genesis, draft)), Misbehavior: Misbehavior(draft),
		Height: int64(draft.Height), Time: draft.Time,
		NextValidatorsHash: draft.NextValidators[:], ProposerAddress: Address(draft.AuthorKey),
	})
	if err != nil {
		return nil, err
	}
	return reply.Txs[:l.within(reply.Txs)], nil
}

// Check calls ProcessProposal, unless the block is over the application's limit of bytes.
func (a *App) Check(ctx context.Context, b *chain.Block) (bool, error) {
	params, err := a.paramsOf(b)
	if err != nil || a.genesis.Version >= genesis.Version2 && limits(params.Block).within(b.Txs) < len(b.Txs) {
		return false, err
	}
	hash := b.Hash()
	reply, err := checked("ProcessProposal", a.to.consensus.ProcessProposal)(ctx, &types.RequestProcessProposal{
		Txs: b.Txs, ProposedLastCommit: Votes(a.genesis, b), Misbehavior: Misbehavior(b),
		Hash: hash[:], Height: int64(b.Height), Time: b.Time,
		NextValidatorsHash: b.NextValidators[:], ProposerAddress: Address(b.AuthorKey),
	})
	if err != nil {
		return false, err
	}
	if !reply.IsAccepted() && reply.Status != types.ResponseProcessProposal_REJECT {
		return false, fmt.Errorf("ABCI ProcessProposal: the status %s is neither ACCEPT nor REJECT", reply.Status)
	}
	return reply.IsAccepted(), nil
}

// Apply calls FinalizeBlock.
func (a *App) Apply(ctx context.Context, b *chain.Block) (chain.Outcome, error) {
	params, err := a.paramsOf(b)
	if err != nil {
		return chain.Outcome{}, err
	}
	ctx, done := a.withGrace(ctx)
	defer done()
	hash := b.Hash()
	reply, err := checked("FinalizeBlock", a.to.consensus.FinalizeBlock)(ctx, &types.RequestFinalizeBlock{
		Txs: b.Txs, DecidedLastCommit: Votes(a.genesis, b), Misbehavior: Misbehavior(b),
		Hash: hash[:], Height: int64(b.Height), Time: b.Time,
		NextValidatorsHash: b.NextValidators[:], ProposerAddress: Address(b.AuthorKey),
	})
	if err != nil {
		return chain.Outcome{}, err
	}
	if len(reply.TxResults) != len(b.Txs) {
		return chain.Outcome{}, fmt.Errorf("ABCI FinalizeBlock: it gave %d results for %d transactions", len(reply.TxResults), len(b.Txs))
	}
	a.budget.forget(b.Txs)
	outcome := chain.Outcome{Hash: reply.AppHash, Results: make([]chain.Result, len(reply.TxResults)), Events: eventsOf(reply.Events)}
	for i, r := range reply.TxResults {
		outcome.Results[i] = resultOf(r)
	}
	params, outcome.Params, outcome.Warnings = updated(a.genesis, params, reply.ConsensusParamUpdates)
	outcome.Params = a.adopt(params, outcome.Params)
	var faults []error
	outcome.Validators, faults = changesOf(reply.ValidatorUpdates)
	for _, fault := range faults {
		outcome.Warnings = append(outcome.Warnings, fault.Error())
	}
	return outcome, nil
}

// Commit calls Commit.
func (a *App) Commit(ctx context.Context) error {
	ctx, done := a.withGrace(ctx)
	defer done()
	reply, err := checked("Commit", a.to.consensus.Commit)(ctx, &types.RequestCommit{})
	a.retain = consensus.Instance(max(reply.GetRetainHeight(), 0))
	return err
}

// withGrace outlasts ctx a little, so that a node that stops leaves no application in mid-block.
func (a *App) withGrace(ctx context.Context) (_ context.Context, done func()) {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		select {
		case <-time.After(a.grace):
			cancel()
		case <-longer.Done():
		}
	})
	return longer, func() {
		stop()
		cancel()
	}
}

// RetainFrom is the RetainHeight of the last Commit. It is 0, which keeps all blocks, until the
// first Commit after Start.
func (a *App) RetainFrom() consensus.Instance { return a.retain }

// Query calls Query. The answer's proof is its ProofOps, in Protocol Buffers.
func (a *App) Query(ctx context.Context, q chain.Query) (chain.Answer, error) {
	if int64(q.Height) < 0 {
		return chain.Answer{}, fmt.Errorf("%w: height %d", chain.ErrNotFound, q.Height)
	}
	reply, err := checked("Query", a.to.queries.Query)(ctx, &types.RequestQuery{Data: q.Data, Path: q.Path, Height: int64(q.Height), Prove: q.Prove})
	if err != nil {
		return chain.Answer{}, err
	}
	return answerOf(reply)
}
