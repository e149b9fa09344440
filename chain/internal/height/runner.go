// Package height runs the engine for one height after another, and builds and checks their
// blocks. It owns the journal, the candidacies and the learned waits. It only reads the ledger and the
// mempool, and gives each decided block to the executor.
package height

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/lifecycle"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/chain/internal/waits"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
)

// An Executor has the application. Package execution has one.
type Executor interface {
	Tip() *ledger.Tip
	Signers() bool
	OnTip(ctx context.Context, tip *ledger.Tip, call func(execution.State) error) error
	Decide(f ledger.Final, reached time.Time) error
}

// A Mempool holds transactions that are in no block.
type Mempool interface {
	Has(consensus.Hash) bool
	Oldest(count, room int, cost func(tx []byte) int) ([][]byte, []consensus.Hash)
	Unspread(hashes []consensus.Hash, cutoff time.Time) []bool
	Each(visit func(hash *consensus.Hash, tx []byte) (more bool))
}

// An EvidencePool holds offences that a block may report.
type EvidencePool interface {
	Pending(height consensus.Instance) []block.Evidence
}

// Config assembles a Runner. The fields from Voter on are those of chain.Config.
type Config struct {
	Rules    validity.Rules
	Ledger   *ledger.Ledger
	Executor Executor
	Mempool  Mempool
	Evidence EvidencePool
	// Arrivals is needed only by a chain that rests.
	Arrivals Arrivals

	Voter           *engine.Voter
	Journal         engine.Journal
	HaltHeight      consensus.Instance
	SecretProposers bool
	Hooks           engine.Hooks
	InstanceHooks   []engine.InstanceHooks
	Unheard         func(*consensus.Setup, keys.Index) bool
	Now             func() time.Time
	Logger          *slog.Logger
}

// A Runner works on one height at a time. Next is for one goroutine, and the other methods for any.
type Runner struct {
	cfg       Config
	journal   *journal
	waits     waits.Learner
	builder   builder
	histories *ledger.StakeHistories
	current   atomic.Pointer[height]
}

// NewRunner returns one that has begun no height.
func NewRunner(cfg Config) *Runner {
	return &Runner{cfg: cfg, journal: newJournal(cfg.Journal), histories: cfg.Ledger.NewStakeHistories()}
}

// VotesFrom is the last height at which the node had spoken when it started. It has
// forgotten what it said at earlier ones, and so only follows them.
func (r *Runner) VotesFrom() consensus.Instance { return r.journal.floor }

// Engine is that of the latest height, or nil before the first.
func (r *Runner) Engine() *engine.Engine {
	if h := r.current.Load(); h != nil {
		return h.engine
	}
	return nil
}

// Next takes part in the height after the tip, until it is decided here or elsewhere, or
// ctx ends. After an error the node should stop.
func (r *Runner) Next(ctx context.Context, network engine.Network) error {
	h, err := r.open(network)
	if err != nil {
		return err
	}
	defer h.release()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(h.parent.Passed, cancel)()
	// The engine runs during the pause too, so that it counts what early nodes send.
	begin := func() {
		if !h.rest.allowed {
			r.waits.Begin(h.setup.Instance) // nodes wake at different times, which are no delays to learn
		}
		r.cfg.Logger.Debug("began a height", "height", h.setup.Instance, "window", h.waits.Window, "step", h.waits.Step, "candidates", len(h.engine.Pool().Shortlist().Candidates()))
		h.enter()
		h.engine.Begin(consensus.Value{})
	}
	if pause := h.pause(); h.afterEmptyBlock() {
		defer h.beginOnWaking(ctx, pause, h.setup.Instance >= r.VotesFrom(), begin)()
	} else if pause > 0 {
		defer time.AfterFunc(pause, begin).Stop()
		// With less than a hop to go, each candidate would take itself for the only one.
		if pause >= h.waits.Window/2 && h.setup.Instance >= r.VotesFrom() {
			defer time.AfterFunc(pause-notice(h.waits), func() { h.candidacies.announce(h.setup.Seed) }).Stop()
		}
	} else {
		begin()
	}
	decision, err := h.engine.Run(ctx)
	switch {
	case err == nil:
		r.waits.Decided(h.outcome())
		err = h.finalize(decision)
	case errors.Is(err, execution.ErrPassed) || ctx.Err() != nil && errors.Is(err, ctx.Err()):
		err = nil
	}
	if err != nil {
		return err
	}
	return r.journal.trim()
}

func (r *Runner) open(network engine.Network) (h *height, err error) {
	parent := r.cfg.Executor.Tip()
	if r.cfg.HaltHeight > 0 && parent.Height >= r.cfg.HaltHeight {
		return nil, lifecycle.ErrHaltHeight
	}
	h = &height{
		cfg: &r.cfg, learner: &r.waits, builder: &r.builder, parent: parent,
		decoded: map[*byte]*proposal{}, sketches: map[consensus.Hash][]byte{}, nextSeeds: map[consensus.Value]consensus.Hash{},
	}
	if last := r.current.Load(); last != nil && last.setup.Instance == parent.Height {
		h.parentPool, h.candidacies = last.engine.Pool(), last.next
		h.rest.stood = last.candidatesStake()
	} else if h.candidacies, err = r.newCandidacies(parent.Height+1, network); err != nil {
		return nil, err
	}
	if h.next, err = r.newCandidacies(parent.Height+2, network); err != nil {
		return nil, err
	}
	setup := h.candidacies.setup(parent.Seed)
	h.setup, h.waits = setup, r.waits.Open(setup, r.leastWindow())
	h.shortlist = h.candidacies.await(parent.Seed, min(h.waits.Window, longestGathering))
	if err = h.planRest(); err != nil {
		return nil, err
	}
	own := engine.InstanceHooks{
		Counted: func(setup *consensus.Setup, fresh []consensus.Verified) {
			r.waits.Counted(setup, fresh)
			h.rest.hear()
		},
		Attempted: func(_ *consensus.Setup, c consensus.Claim, _ bool) {
			self, _ := setup.Roster.Find(r.cfg.Voter.Key()) // only a validator attempts
			// A candidacy that comes late would split the votes.
			if r.waits.Attempted(self, c) {
				h.voted(c.Value)
			}
		},
		Entered: func(_ *consensus.Setup, iteration consensus.Iteration) {
			if iteration >= neededFrom {
				r.builder.resume()
			}
			h.enter()
			h.forgetDecoded()
		},
	}
	cfg := engine.Config{
		Setup: setup, Proofs: r.cfg.Rules.Proofs, Network: network, Journal: engine.NoJournal{}, Blocks: h, Waits: h.waits, Resting: h.rest.asleep,
		GatherCommits: r.cfg.Executor.Signers() && !setup.Committee.Sampled(), Unheard: r.cfg.Unheard,
		Hooks: r.cfg.Hooks, InstanceHooks: append([]engine.InstanceHooks{own}, r.cfg.InstanceHooks...), Logger: r.cfg.Logger,
	}
	if r.waits.ReliesOnCandidates(setup.Roster) {
		cfg.Shortlist = h.shortlist
	}
	if r.builder.standsAside(setup.Instance) {
		cfg.BuildFrom = neededFrom
	}
	if setup.Instance >= r.VotesFrom() {
		cfg.Voter, cfg.Journal = r.cfg.Voter, r.journal
	}
	if h.engine, err = engine.New(cfg); err != nil {
		return nil, err
	}
	r.current.Store(h)
	return h, nil
}

// leastWindow lets validators author that are further away than the quickest quorum, where
// that costs little or has been asked for.
func (r *Runner) leastWindow() time.Duration {
	g := r.cfg.Rules.Genesis
	window := cmp.Or(g.Timing.Window, g.Timing.Step)
	if r.cfg.SecretProposers {
		return window
	}
	return min(g.Chain.BlockInterval/intervalPerWindow, window)
}

const intervalPerWindow = 16

// pause is the wait before a height begins. Nodes that decided the parent did so at
// nearly one moment, and count from then. Any other has only the parent's time.
func (h *height) pause() time.Duration {
	interval := h.cfg.Rules.Genesis.Chain.BlockInterval
	switch {
	case h.isFirst():
		return h.parent.Time.Sub(h.cfg.Now())
	case h.parentPool != nil:
		return max(interval, h.headStart()) - time.Since(h.parent.Reached)
	default:
		return min(interval, h.parent.Time.Add(interval).Sub(h.cfg.Now()))
	}
}
