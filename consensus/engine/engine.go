package engine

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
)

// ErrUndecided is wrapped by the error of an instance that this node can never decide.
var ErrUndecided = errors.New("undecided")

// The failure bound of psync and chain is worked out for this many iterations.
const boundedIterations = 1024

// A Decision is an instance's outcome.
type Decision struct {
	Value     consensus.Value
	Iteration consensus.Iteration
	// Proof is the certificate of Commits. phase-king has none.
	Proof consensus.Certificate
	// Block is the block that a chain decided on. It may never have been checked.
	Block []byte
	// At is when the node had both. Run may return later, as it waits for a call to Blocks.
	At time.Time
}

// An Engine runs one node's part in one instance.
type Engine struct {
	cfg     Config
	pool    *Pool
	machine consensus.Machine // guarded by the pool's lock, as are abstained and attempts
	drawer  consensus.Drawer  // with no prover if the node is not in the roster

	worker worker
	// courier is nil unless a signer holds the key.
	courier *courier
	// putOff has the records of a voter that is held.
	putOff []consensus.Record

	abstained string
	restored  []consensus.Verified
	journaled map[consensus.Value]bool
	wanted    map[consensus.Value]bool
	// attempts outlast their tickets, so that the node knows those for its own.
	attempts []consensus.Claim
	// pruned and thinned are the iterations in which the pool and the journal last were.
	pruned, thinned consensus.Iteration
}

// New restores the node's state from its journal. Nothing is sent until Run.
func New(cfg Config) (*Engine, error) {
	if cfg.Setup == nil || cfg.Network == nil || cfg.Journal == nil || cfg.Setup.OnBlocks() && cfg.Blocks == nil {
		return nil, errors.New("an engine needs a setup, a network, a journal and, for a chain, blocks")
	}
	if err := cfg.Setup.Validate(); err != nil {
		return nil, err
	}
	if cfg.Waits != (consensus.Timing{}) {
		if err := cfg.Waits.Validate(); err != nil {
			return nil, fmt.Errorf("the learned waits: %w", err)
		}
	}
	if cfg.Proofs == nil {
		cfg.Proofs = cfg.Setup.Lottery.NewVerifier()
	}
	if cfg.Clock == nil {
		cfg.Clock = Since(time.Now())
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	cfg.Hooks = allHooks(&cfg)
	e := &Engine{cfg: cfg, journaled: map[consensus.Value]bool{}, wanted: map[consensus.Value]bool{}}
	e.pool = &Pool{
		verifier: consensus.Verifier{Setup: cfg.Setup, Proofs: cfg.Proofs}, gatherCommits: cfg.GatherCommits,
		self: -1, unheard: cfg.Unheard, counted: e.counted, rivals: e.equivocated,
		wake: make(chan struct{}, 1), blocks: map[consensus.Value][]byte{},
		shortlist: cfg.Shortlist, resting: cfg.Resting, waits: cmp.Or(cfg.Waits, cfg.Setup.Timing),
	}
	e.pool.waits.Window = cmp.Or(e.pool.waits.Window, e.pool.waits.Step)
	e.worker.done = make(chan func() error, 1)
	if cfg.Blocks != nil {
		e.pool.identify = cfg.Blocks.Identify
		e.pool.sketcher, _ = cfg.Blocks.(Sketcher)
	}
	if cfg.Voter != nil {
		if self, ok := cfg.Setup.Roster.Find(cfg.Voter.key); ok {
			e.drawer = consensus.Drawer{Setup: cfg.Setup, Self: self, Prover: cfg.Voter.prover}
			e.pool.self = int64(self)
			if cfg.Voter.Remote() {
				e.courier = &courier{wake: make(chan struct{}, 1)}
			}
		}
	}
	if err := e.restore(); err != nil {
		return nil, fmt.Errorf("restoring instance %d: %w", cfg.Setup.Instance, err)
	}
	return e, nil
}

func (e *Engine) restore() error {
	records, err := e.cfg.Journal.Records(e.cfg.Setup.Instance)
	if err != nil {
		return err
	}
	node := consensus.Node{Self: e.drawer.Self, Coin: coin, AwaitRunnersUp: true, Waits: e.cfg.Waits}
	e.machine, e.pool.held, err = consensus.Restore(e.pool.verifier, node, records)
	if err != nil {
		return err
	}
	e.tellRestored(records)
	e.pool.iteration = e.machine.Iteration()
	for _, r := range records {
		if r.Block != nil {
			e.pool.blocks[r.Attempt.Value], e.journaled[r.Attempt.Value] = r.Block, true
		}
		if !r.Attempt.IsZero() {
			e.attempts = append(e.attempts, r.Attempt)
		}
	}
	e.prune()
	if e.courier != nil {
		e.dispatch(records)
		return nil
	}
	for _, c := range e.attempts {
		if e.drawer.Prover == nil || e.pool.stale(c) {
			continue
		}
		if ticket, won := e.drawer.Draw(c); won {
			e.pool.held.AddCertificate([]consensus.Verified{ticket})
			e.restored = append(e.restored, ticket)
		}
	}
	return nil
}

func coin(consensus.Iteration) consensus.Bit {
	var b [1]byte
	_, _ = rand.Read(b[:]) // it never fails
	return consensus.Bit(b[0] & 1)
}

// Pool is what the node holds for the instance.
func (e *Engine) Pool() *Pool { return e.pool }

// Begin gives the node its input, or for a chain the zero Value, before Run or during
// it. Until then psync and chain wait for others to begin. A synchronous
// instance needs its input before it starts.
func (e *Engine) Begin(input consensus.Value) {
	e.pool.mu.Lock()
	e.machine.Begin(input)
	e.pool.mu.Unlock()
	e.pool.signal()
}

// Run takes part in the instance until it is decided or ctx ends. Call it once. An
// error that is neither ctx's nor ErrUndecided comes from the journal or from
// Blocks, and the node should stop.
func (e *Engine) Run(ctx context.Context) (Decision, error) {
	e.cfg.Network.Attach(e.pool)
	defer e.cfg.Network.Retire(e.pool)
	if e.voting() {
		for _, ticket := range e.restored {
			e.cfg.Network.Multicast(e.pool, ticket)
		}
	}
	defer e.wakeOnRelease()()
	defer e.startCourier(ctx)()
	calls, cancel := context.WithCancel(ctx)
	d, err := e.loop(calls)
	cancel()
	if late := e.awaitCall(); late != nil && err == nil {
		return Decision{}, late
	}
	return d, err
}

func (e *Engine) loop(ctx context.Context) (Decision, error) {
	for ctx.Err() == nil {
		if err := e.collect(); err != nil {
			return Decision{}, err
		}
		actions, records, deadline := e.step()
		if err := e.speak(records); err != nil {
			return Decision{}, err
		}
		if err := e.tidy(); err != nil {
			return Decision{}, err
		}
		for _, action := range actions {
			switch a := action.(type) {
			case consensus.Fetch:
				e.startCheck(ctx, a.Block)
			case consensus.Abstain:
				e.abstain(a.Reason)
			case consensus.Fail:
				return Decision{}, fmt.Errorf("instance %d is %w: %s", e.cfg.Setup.Instance, ErrUndecided, a.Reason)
			case consensus.Decide:
				return e.decide(ctx, a)
			}
		}
		e.startBuild(ctx)
		e.cfg.Clock.Wait(ctx, e.onClock(deadline), e.pool.wake)
	}
	return Decision{}, ctx.Err()
}

// step runs the machine once, and takes from the tally what the journal needs.
func (e *Engine) step() (actions []consensus.Action, records []consensus.Record, deadline time.Duration) {
	p := e.pool
	candidates := p.shortlist.Candidates()
	p.mu.Lock()
	p.held.SetCandidates(candidates)
	actions = e.machine.Step(e.now(), p.held)
	e.tellStepped(actions)
	before, current := p.iteration, e.machine.Iteration()
	var short []consensus.Claim
	for _, action := range actions {
		if r, ok := consensus.RecordOf(action, p.held); ok {
			records = append(records, r)
			if r.Attempt.Kind == consensus.Status && r.Attempt.Iteration > current && e.cfg.Hooks.Short != nil {
				short = shortClaims(p.held, current)
			}
		}
	}
	deadline, ok := e.machine.Deadline()
	if !ok {
		deadline = Never
	}
	if p.iteration = current; current > before && e.cfg.Setup.Committee.Protocol == eligibility.PhaseKing {
		p.oldest = current - 1
		p.held.Forget(p.oldest)
	}
	p.mu.Unlock()

	for _, c := range short {
		e.cfg.Hooks.Short(c)
	}
	if current > before {
		e.entered(before, current)
	}
	return actions, records, deadline
}

func (e *Engine) voting() bool {
	return e.drawer.Prover != nil && e.cfg.Voter.Halted() == "" && e.cfg.Voter.SitsOut(e.cfg.Setup.Instance) == ""
}

// speak journals, then draws, then sends. Nothing leaves before the journal has it.
func (e *Engine) speak(records []consensus.Record) error {
	if !e.voting() {
		e.worker.proposeIn = 0
		return nil
	}
	if records = e.addBlocks(e.awaitDraws(e.due(records))); len(records) > 0 {
		if err := e.cfg.Journal.Append(e.cfg.Setup.Instance, records); err != nil {
			return fmt.Errorf("writing the journal: %w", err)
		}
		e.tellJournaled(records)
	}
	for _, r := range records {
		if r.Attempt.IsZero() || !e.voting() {
			continue
		}
		e.pool.mu.Lock()
		e.attempts = append(e.attempts, r.Attempt)
		e.pool.mu.Unlock()
		if e.courier == nil {
			e.draw(e.drawer, r.Attempt)
		}
	}
	if e.courier != nil {
		e.dispatch(records)
	}
	return nil
}

// draw sends the ticket for a journaled attempt, if it wins one.
func (e *Engine) draw(drawer consensus.Drawer, c consensus.Claim) {
	ticket, won := drawer.Draw(c)
	e.cfg.Logger.Debug("attempted", "instance", e.cfg.Setup.Instance, "claim", c.String(), "won", won)
	if hook := e.cfg.Hooks.Attempted; hook != nil {
		hook(c, won)
	}
	if !won {
		return
	}
	e.pool.mu.Lock()
	e.pool.held.AddCertificate([]consensus.Verified{ticket})
	e.pool.mu.Unlock()
	e.cfg.Network.Multicast(e.pool, ticket)
	e.pool.signal()
}

func (e *Engine) decide(ctx context.Context, a consensus.Decide) (Decision, error) {
	d := Decision{Value: a.Value, Iteration: a.Iteration}
	e.pool.View(func(held *consensus.Tally, _ consensus.Iteration) { d.Proof, _ = held.Certificate(a.Proof) })
	for e.cfg.Setup.OnBlocks() {
		if d.Block = e.fetch(a.Value); d.Block != nil {
			break
		}
		if e.cfg.Clock.Wait(ctx, Never, e.pool.wake); ctx.Err() != nil {
			return Decision{}, ctx.Err()
		}
	}
	if e.cfg.Setup.OnBlocks() {
		d.At = time.Now()
	}
	return d, nil
}
