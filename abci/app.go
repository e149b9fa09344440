package abci

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/version"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
)

// ErrUnsupported is wrapped by errors that name a part of ABCI which Tombola lacks.
var ErrUnsupported = errors.New("not supported")

// An App is an ABCI application as a [chain.Application]. It serves one node.
type App struct {
	client client
	limits limits
	// gas is what each waiting transaction wants. It is kept only under a limit on
	// gas, and filled again by the recheck that follows each Commit.
	gas map[consensus.Hash]int64
	// retain is what the last Commit asked for.
	retain consensus.Instance
}

var (
	_ chain.Application = (*App)(nil)
	_ chain.Retainer    = (*App)(nil)
)

// A client is the part of types.Application that a chain uses, however it is reached.
type client interface {
	connect(context.Context) error
	close() error
	// another returns a client, not yet connected, whose calls may be made beside this one's.
	another() client
	checkTxs(context.Context, []*types.RequestCheckTx) ([]*types.ResponseCheckTx, error)

	Info(context.Context, *types.RequestInfo) (*types.ResponseInfo, error)
	InitChain(context.Context, *types.RequestInitChain) (*types.ResponseInitChain, error)
	PrepareProposal(context.Context, *types.RequestPrepareProposal) (*types.ResponsePrepareProposal, error)
	ProcessProposal(context.Context, *types.RequestProcessProposal) (*types.ResponseProcessProposal, error)
	FinalizeBlock(context.Context, *types.RequestFinalizeBlock) (*types.ResponseFinalizeBlock, error)
	Commit(context.Context, *types.RequestCommit) (*types.ResponseCommit, error)
	Query(context.Context, *types.RequestQuery) (*types.ResponseQuery, error)
	ListSnapshots(context.Context, *types.RequestListSnapshots) (*types.ResponseListSnapshots, error)
	LoadSnapshotChunk(context.Context, *types.RequestLoadSnapshotChunk) (*types.ResponseLoadSnapshotChunk, error)
	OfferSnapshot(context.Context, *types.RequestOfferSnapshot) (*types.ResponseOfferSnapshot, error)
	ApplySnapshotChunk(context.Context, *types.RequestApplySnapshotChunk) (*types.ResponseApplySnapshotChunk, error)
}

// Local wraps an application in this process. Calls to it never overlap.
func Local(app types.Application) *App { return &App{client: &local{app: app}} }

// Dial reaches an application at tcp://HOST:PORT, HOST:PORT or unix://PATH. It only
// checks the address. The node connects when it starts, and again whenever the
// connection is lost, waiting up to a minute each time. The logger may be nil.
func Dial(address string, logger *slog.Logger) (*App, error) {
	s, err := newSocket(address, logger)
	if err != nil {
		return nil, err
	}
	return &App{client: s}, nil
}

// Close drops the connection, if there is one. Close the node first.
func (a *App) Close() error { return a.client.close() }

// Start calls Info, and InitChain if the application has no block.
func (a *App) Start(ctx context.Context, g *genesis.Genesis) (chain.State, error) {
	if name := g.Lottery.Name(); name != eligibility.ECVRF().Name() {
		return chain.State{}, fmt.Errorf("the %s lottery is %w with ABCI, which knows validators by Ed25519 keys: use ecvrf", name, ErrUnsupported)
	}
	if err := a.client.connect(ctx); err != nil {
		return chain.State{}, err
	}
	info, err := infoOf(ctx, a.client)
	if err != nil {
		return chain.State{}, err
	}
	if info.LastBlockHeight < 0 {
		return chain.State{}, fmt.Errorf("ABCI Info: the height %d is negative", info.LastBlockHeight)
	}
	a.limits, a.gas, a.retain = noLimits, map[consensus.Hash]int64{}, 0
	state := chain.State{Height: consensus.Instance(info.LastBlockHeight), Hash: info.LastBlockAppHash, Recheck: true, Signers: true}
	if state.Height == 0 {
		state.Hash, err = a.initChain(ctx, g, info.AppVersion)
	}
	return state, err
}

func infoOf(ctx context.Context, c client) (*types.ResponseInfo, error) {
	return checked("Info", c.Info)(ctx, &types.RequestInfo{
		Version: version.TMCoreSemVer, BlockVersion: version.BlockProtocol, P2PVersion: version.P2PProtocol, AbciVersion: version.ABCIVersion,
	})
}

func (a *App) initChain(ctx context.Context, g *genesis.Genesis, appVersion uint64) (hash []byte, err error) {
	reply, err := checked("InitChain", a.client.InitChain)(ctx, &types.RequestInitChain{
		Time: g.Start, ChainId: g.Name, InitialHeight: int64(g.FirstHeight()), AppStateBytes: g.Chain.AppState,
		ConsensusParams: paramsOf(g, appVersion), Validators: updatesOf(g.Roster().Members()),
	})
	if err != nil {
		return nil, err
	}
	if err := errors.Join(a.limits.update(reply.ConsensusParams), sameValidators(g.Roster(), reply.Validators)); err != nil {
		return nil, fmt.Errorf("ABCI InitChain: %w", err)
	}
	return reply.AppHash, nil
}

// CheckTxs calls CheckTx for each, over a socket without waiting in between.
func (a *App) CheckTxs(ctx context.Context, txs [][]byte, again bool) ([]chain.Result, error) {
	requests, kind := make([]*types.RequestCheckTx, len(txs)), types.CheckTxType_New
	if again {
		kind = types.CheckTxType_Recheck
	}
	for i, tx := range txs {
		requests[i] = &types.RequestCheckTx{Tx: tx, Type: kind}
	}
	replies, err := a.client.checkTxs(ctx, requests)
	if err != nil {
		return nil, fmt.Errorf("ABCI CheckTx: %w", err)
	}
	results := make([]chain.Result, len(txs))
	for i, r := range replies {
		results[i] = chain.Result{Code: chain.Code(r.Code), Data: r.Data, Log: logOf(r.Codespace, r.Log)}
		if r.Code != types.CodeTypeOK || a.limits.gas < 0 {
			continue
		}
		if r.GasWanted < 0 || r.GasWanted > a.limits.gas {
			results[i] = chain.Result{Code: 1, Log: fmt.Sprintf("it wants %d gas, and a block has %d", r.GasWanted, a.limits.gas)}
		} else {
			a.gas[chain.TxHash(txs[i])] = r.GasWanted
		}
	}
	return results, nil
}

// Build calls PrepareProposal.
func (a *App) Build(ctx context.Context, draft *chain.Block, room int) ([][]byte, error) {
	room = a.limits.room(room)
	reply, err := checked("PrepareProposal", a.client.PrepareProposal)(ctx, &types.RequestPrepareProposal{
		MaxTxBytes: int64(room), Txs: a.limits.fit(draft.Txs, room, a.gas),
		LocalLastCommit: extended(lastCommitOf(draft)), Misbehavior: misbehaviorOf(draft),
		Height: int64(draft.Height), Time: draft.Time,
		NextValidatorsHash: draft.NextValidators[:], ProposerAddress: Address(draft.AuthorKey),
	})
	if err != nil {
		return nil, err
	}
	return reply.Txs, nil
}

// Check calls ProcessProposal.
func (a *App) Check(ctx context.Context, b *chain.Block) (bool, error) {
	hash := b.Hash()
	reply, err := checked("ProcessProposal", a.client.ProcessProposal)(ctx, &types.RequestProcessProposal{
		Txs: b.Txs, ProposedLastCommit: lastCommitOf(b), Misbehavior: misbehaviorOf(b),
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
	hash := b.Hash()
	reply, err := checked("FinalizeBlock", a.client.FinalizeBlock)(ctx, &types.RequestFinalizeBlock{
		Txs: b.Txs, DecidedLastCommit: lastCommitOf(b), Misbehavior: misbehaviorOf(b),
		Hash: hash[:], Height: int64(b.Height), Time: b.Time,
		NextValidatorsHash: b.NextValidators[:], ProposerAddress: Address(b.AuthorKey),
	})
	if err != nil {
		return chain.Outcome{}, err
	}
	outcome := chain.Outcome{Hash: reply.AppHash, Results: make([]chain.Result, len(reply.TxResults))}
	for i, r := range reply.TxResults {
		outcome.Results[i] = chain.Result{Code: chain.Code(r.GetCode()), Data: r.GetData(), Log: logOf(r.GetCodespace(), r.GetLog()), Events: eventsOf(r.GetEvents())}
	}
	outcome.Validators, err = membersOf(reply.ValidatorUpdates)
	if len(reply.TxResults) != len(b.Txs) {
		err = fmt.Errorf("it gave %d results for %d transactions", len(reply.TxResults), len(b.Txs))
	}
	if err = errors.Join(err, a.limits.update(reply.ConsensusParamUpdates)); err != nil {
		return chain.Outcome{}, fmt.Errorf("ABCI FinalizeBlock: %w", err)
	}
	return outcome, nil
}

// Commit calls Commit.
func (a *App) Commit(ctx context.Context) error {
	clear(a.gas)
	reply, err := checked("Commit", a.client.Commit)(ctx, &types.RequestCommit{})
	a.retain = consensus.Instance(max(reply.GetRetainHeight(), 0))
	return err
}

// RetainFrom is the RetainHeight of the last Commit. It is 0, which keeps all blocks, until the
// first Commit after Start.
func (a *App) RetainFrom() consensus.Instance { return a.retain }

// Query calls Query. The answer's proof is its ProofOps, in Protocol Buffers.
func (a *App) Query(ctx context.Context, q chain.Query) (chain.Answer, error) {
	if int64(q.Height) < 0 {
		return chain.Answer{}, fmt.Errorf("%w: height %d", chain.ErrNotFound, q.Height)
	}
	reply, err := checked("Query", a.client.Query)(ctx, &types.RequestQuery{Data: q.Data, Path: q.Path, Height: int64(q.Height), Prove: q.Prove})
	if err != nil {
		return chain.Answer{}, err
	}
	answer := chain.Answer{
		Code: chain.Code(reply.Code), Log: logOf(reply.Codespace, reply.Log), Value: reply.Value, Height: consensus.Instance(max(reply.Height, 0)),
	}
	if reply.ProofOps != nil {
		answer.Proof, err = reply.ProofOps.Marshal()
	}
	return answer, err
}

// checked names the method in its errors, and makes one of a missing reply.
func checked[Q, R any](name string, method func(context.Context, Q) (*R, error)) func(context.Context, Q) (*R, error) {
	return func(ctx context.Context, request Q) (*R, error) {
		reply, err := method(ctx, request)
		if err == nil && reply == nil {
			err = errNoReply
		}
		if err != nil {
			return nil, fmt.Errorf("ABCI %s: %w", name, err)
		}
		return reply, nil
	}
}

var errNoReply = errors.New("the application gave no reply of that type")

func eventsOf(events []types.Event) (all []chain.Event) {
	for _, e := range events {
		event := chain.Event{Type: e.Type}
		for _, a := range e.Attributes {
			event.Attributes = append(event.Attributes, chain.Attribute{Key: a.Key, Value: a.Value})
		}
		all = append(all, event)
	}
	return all
}

func logOf(codespace, log string) string {
	if codespace == "" {
		return log
	}
	return codespace + ": " + log
}
