package abci_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	"github.com/cometbft/cometbft/abci/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
)

// grammar is that of the specification's "expected behavior", with no vote extensions, for a run
// that may be cut off. CometBFT v0.40 has no checker for it. Info can come at any time, so only the
// ones that the grammar demands are held against it.
var grammar = regexp.MustCompile(`^(i+n?|i*(oa*)*oa+i+)((bp?|p|i)*fc)*(bp?|p|i)*f?$`)

// A tape notes a letter for each call that the grammar names.
type tape struct {
	types.Application
	// around, if set, makes each call of consensus in the application's place.
	around func(call func() error) error

	mu    sync.Mutex
	calls []byte
}

func taped[Q, R any](ctx context.Context, t *tape, letter byte, method func(context.Context, Q) (R, error), q Q) (reply R, err error) {
	call := func() error {
		t.mu.Lock()
		t.calls = append(t.calls, letter)
		t.mu.Unlock()
		reply, err = method(ctx, q)
		return err
	}
	if t.around != nil && letter != 'i' {
		err = t.around(call)
	} else {
		err = call()
	}
	return reply, err
}

func (t *tape) Info(ctx context.Context, q *types.RequestInfo) (*types.ResponseInfo, error) {
	return taped(ctx, t, 'i', t.Application.Info, q)
}

func (t *tape) InitChain(ctx context.Context, q *types.RequestInitChain) (*types.ResponseInitChain, error) {
	return taped(ctx, t, 'n', t.Application.InitChain, q)
}

func (t *tape) PrepareProposal(ctx context.Context, q *types.RequestPrepareProposal) (*types.ResponsePrepareProposal, error) {
	return taped(ctx, t, 'b', t.Application.PrepareProposal, q)
}

func (t *tape) ProcessProposal(ctx context.Context, q *types.RequestProcessProposal) (*types.ResponseProcessProposal, error) {
	return taped(ctx, t, 'p', t.Application.ProcessProposal, q)
}

func (t *tape) FinalizeBlock(ctx context.Context, q *types.RequestFinalizeBlock) (*types.ResponseFinalizeBlock, error) {
	return taped(ctx, t, 'f', t.Application.FinalizeBlock, q)
}

func (t *tape) Commit(ctx context.Context, q *types.RequestCommit) (*types.ResponseCommit, error) {
	return taped(ctx, t, 'c', t.Application.Commit, q)
}

func (t *tape) OfferSnapshot(ctx context.Context, q *types.RequestOfferSnapshot) (*types.ResponseOfferSnapshot, error) {
	return taped(ctx, t, 'o', t.Application.OfferSnapshot, q)
}

func (t *tape) ApplySnapshotChunk(ctx context.Context, q *types.RequestApplySnapshotChunk) (*types.ResponseApplySnapshotChunk, error) {
	return taped(ctx, t, 'a', t.Application.ApplySnapshotChunk, q)
}

// check holds the calls so far against the grammar, and begins a new run.
func (t *tape) check(test *testing.T) (calls string) {
	test.Helper()
	t.mu.Lock()
	defer t.mu.Unlock()
	if calls, t.calls = string(t.calls), nil; !grammar.MatchString(calls) {
		test.Errorf("the calls %s are not of the grammar", calls)
	}
	return calls
}

func TestTheGrammarRefuses(t *testing.T) {
	for _, calls := range []string{"nfc", "infpc", "inffc", "infcc", "infcn", "ioifc", "inoai", "ioafc"} {
		if grammar.MatchString(calls) {
			t.Errorf("%s passes", calls)
		}
	}
}

// A strict application holds a block from FinalizeBlock until Commit, and takes nothing but that
// block again meanwhile.
type strict struct {
	types.BaseApplication
	height          int64
	hash, finalized []byte
}

var errMidBlock = errors.New("another block is finalized, and not committed")

func (s *strict) Info(context.Context, *types.RequestInfo) (*types.ResponseInfo, error) {
	return &types.ResponseInfo{LastBlockHeight: s.height, LastBlockAppHash: s.hash}, nil
}

func (s *strict) ProcessProposal(ctx context.Context, q *types.RequestProcessProposal) (*types.ResponseProcessProposal, error) {
	if s.finalized != nil {
		return nil, errMidBlock
	}
	return s.BaseApplication.ProcessProposal(ctx, q)
}

func (s *strict) FinalizeBlock(ctx context.Context, q *types.RequestFinalizeBlock) (*types.ResponseFinalizeBlock, error) {
	if q.Height != s.height+1 || s.finalized != nil && !bytes.Equal(s.finalized, q.Hash) {
		return nil, errMidBlock
	}
	reply, err := s.BaseApplication.FinalizeBlock(ctx, q)
	s.finalized, reply.AppHash = q.Hash, q.Hash
	return reply, err
}

func (s *strict) Commit(context.Context, *types.RequestCommit) (*types.ResponseCommit, error) {
	s.height, s.hash, s.finalized = s.height+1, s.finalized, nil
	return &types.ResponseCommit{}, nil
}

// eachPoint kills before and after each of the first calls of consensus. From then on the trap
// fails every call with the error.
func eachPoint(t *testing.T, failure error, test func(t *testing.T, trap func(kill func()) func(func() error) error)) {
	for point := range 2 * 13 {
		t.Run(fmt.Sprint(point), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				test(t, func(kill func()) func(func() error) error {
					passed := 0
					dead := func() bool {
						if passed++; passed == point+1 {
							kill()
						}
						return passed > point
					}
					return func(call func() error) error {
						if dead() {
							return failure
						}
						if err := call(); !dead() {
							return err
						}
						return failure
					}
				})
			})
		})
	}
}

func TestAKilledPeerComesBackToARunningApplication(t *testing.T) {
	for name, newApp := range map[string]func() types.Application{
		"strict":  func() types.Application { return new(strict) },
		"kvstore": func() types.Application { return kvstore.NewInMemoryApplication() },
	} {
		t.Run(name, func(t *testing.T) {
			eachPoint(t, errors.New("killed"), func(t *testing.T, trap func(func()) func(func() error) error) {
				g, dir, app := newGenesis(1), t.TempDir(), &tape{Application: newApp()}
				path, left := filepath.Join(dir, "blocks.db"), filepath.Join(dir, "left.db")
				app.around = trap(func() { must.Do(os.WriteFile(left, must.Get(os.ReadFile(path)), 0o600)) })
				cfg := chain.Config{Genesis: g, App: abci.Local(app), Path: path, Journal: engine.NoJournal{}, NoSync: true}
				cfg.Voter = engine.NewVoter(g.Lottery, chaintest.Secret(0))
				if d, err := chain.New(t.Context(), cfg); err == nil {
					port := chaintest.NewHub(0).Join(0, d)
					wantError(t, d.Run(t.Context(), port), "killed")
					port.Close()
					must.Do(d.Close())
				}
				calls := app.check(t)
				time.Sleep(time.Second) // so that a block that is made again is another

				app.around, cfg.Path = nil, left
				d, err := chain.New(t.Context(), cfg)
				// The kvstore counts a block as committed once it is finalized. CometBFT, too, cannot
				// go on if it was killed before it had the reply.
				if name == "kvstore" && err != nil && calls[len(calls)-1] == 'f' {
					wantError(t, err, "never got the outcome")
					return
				}
				must.Do(errors.Join(err, d.Close()))
				app.check(t)
				d, stop := run(t, chaintest.NewHub(0), 0, cfg)
				must.Get(d.Submit(t.Context(), []byte("a=b")))
				must.Do(stop())
				app.check(t)
			})
		})
	}
}

// A restartable application is replaced at each Info after a kill.
type restartable struct {
	*tape
	next func() *tape
}

func (r *restartable) Info(ctx context.Context, q *types.RequestInfo) (*types.ResponseInfo, error) {
	if r.next != nil {
		r.tape, r.next = r.next(), nil
	}
	return r.tape.Info(ctx, q)
}

func TestAKilledApplicationComesBackToARunningPeer(t *testing.T) {
	for name, keepsState := range map[string]bool{"with its state": true, "with none": false} {
		t.Run(name, func(t *testing.T) {
			eachPoint(t, chain.ErrInterrupted, func(t *testing.T, trap func(func()) func(func() error) error) {
				before, after := new(strict), new(strict)
				first, second := &tape{Application: before}, &tape{Application: after}
				app := &restartable{tape: first}
				first.around = trap(func() {
					if app.next = func() *tape { return second }; keepsState {
						after.height, after.hash = before.height, before.hash
					}
				})
				d, stop := run(t, chaintest.NewHub(0), 0, chain.Config{Genesis: newGenesis(1), App: abci.Local(app)})
				must.Do(errors.Join(d.WaitFor(t.Context(), 6), stop()))
				first.check(t)
				if second.check(t); after.height < 6 {
					t.Errorf("the application is at height %d", after.height)
				}
			})
		})
	}
}
