package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/node/internal/decisions"
)

// agreements runs the numbered instances of a binary protocol, an engine for each.
type agreements struct {
	n      *Node
	store  *decisions.Store
	proofs eligibility.Verifier
	// sightings holds the instances that peers have spoken of.
	sightings chan consensus.Instance

	// mu guards open. It comes before the locks of the node, the stores and an engine.
	mu sync.Mutex
	// open keeps an instance until its engine has stopped. Two engines for one
	// instance could attempt two values.
	open map[consensus.Instance]*instance
}

// An instance is one engine's run.
type instance struct {
	number consensus.Instance
	engine *engine.Engine
	opened time.Time
	stop   context.CancelCauseFunc
	done   chan struct{}
	err    error // why it ended undecided; read it after done

	// These belong to the lock of agreements.
	input   consensus.Value // zero unless it came in time
	resumed bool            // the journal had attempts for it
	evicted bool
}

func newAgreements(n *Node, store *decisions.Store) *agreements {
	return &agreements{
		n: n, store: store, proofs: n.genesis.Lottery.NewVerifier(),
		sightings: make(chan consensus.Instance, maxSightings), open: map[consensus.Instance]*instance{},
	}
}

// resume reopens what a stop left undecided, so that its tickets are sent again.
func (a *agreements) resume() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, k := range a.n.journal.Instances() {
		var err error
		switch {
		// A clock that is set back a little must not find an instance unjournaled.
		case a.store.Has(k) || a.n.synchronous() && time.Since(a.n.endOf(k)) > 24*time.Hour:
			err = a.n.journal.Forget(k)
		case !a.n.synchronous() || time.Now().Before(a.n.endOf(k)):
			_, err = a.start(k, consensus.Value{})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// start runs an engine for an instance that is neither open nor stored. The caller
// holds the lock. After an error the node is stopping.
func (a *agreements) start(k consensus.Instance, input consensus.Value) (*instance, error) {
	n := a.n
	records, err := n.journal.Records(k)
	if err != nil {
		return nil, n.fail(fmt.Errorf("instance %d: %w", k, err))
	}
	cfg := engine.Config{
		Setup: n.genesis.Setup(k), Voter: n.voter, Proofs: a.proofs, Network: n.network,
		Journal: n.journal, InstanceHooks: n.hooks(), Unheard: n.attendance.Unheard, Logger: n.logger(logConsensus),
	}
	if n.synchronous() {
		cfg.Clock = engine.Since(n.genesis.StartOf(k))
		if input.IsZero() && len(records) == 0 && cfg.Clock.Now() > 0 {
			// It abstains at once, and a peer's rumours must not fill the log with that.
			cfg.Logger = nil
		}
	}
	e, err := engine.New(cfg)
	if err != nil {
		return nil, n.fail(err)
	}
	ctx, stop := context.WithCancelCause(n.ctx)
	in := &instance{number: k, engine: e, opened: time.Now(), stop: stop, done: make(chan struct{}), resumed: len(records) > 0}
	if i := slices.IndexFunc(records, func(r consensus.Record) bool { return r.Attempt.Kind == consensus.Input }); i >= 0 {
		in.input = records[i].Attempt.Value
	}
	in.begin(input)
	if !n.spawn(func() { a.run(ctx, in) }) {
		stop(nil)
		return nil, n.stopped()
	}
	a.open[k] = in
	return in, nil
}

// begin gives the input, if there is one and it is the first.
func (in *instance) begin(input consensus.Value) {
	if in.input.IsZero() && !input.IsZero() {
		in.input = input
		in.engine.Begin(input)
	}
}

func (a *agreements) run(ctx context.Context, in *instance) {
	defer in.stop(nil)
	outcome, err := in.engine.Run(ctx)
	if err == nil && a.n.protocol() == eligibility.PhaseKing {
		err = in.checkSettled(outcome)
	}
	switch {
	case err == nil:
		bit, _ := outcome.Value.Bit()
		if err = a.persist(a.n.genesis.Decision(in.number, bit, outcome.Iteration, outcome.Proof.Tickets)); err == nil {
			a.n.metrics.duration.Observe(time.Since(a.began(in)).Seconds())
		}
	case errors.Is(err, engine.ErrUndecided):
		a.n.log.Warn("an instance ended undecided", "instance", in.number, "reason", err.Error())
	case ctx.Err() != nil && errors.Is(err, ctx.Err()):
		err = context.Cause(ctx)
	default:
		err = a.n.fail(fmt.Errorf("instance %d: %w", in.number, err))
	}
	in.err = err
	a.mu.Lock()
	delete(a.open, in.number)
	a.mu.Unlock()
	a.releaseIfStored(in.number)
	close(in.done)
}

// checkSettled doubts an output of phase-king that no quorum backed. The machine
// outputs a bit even if it has heard nobody. But within the failure bound the bit
// settles before the last iteration, and from then on each has a quorum for it.
func (in *instance) checkSettled(outcome engine.Decision) (err error) {
	in.engine.Pool().View(func(held *consensus.Tally, _ consensus.Iteration) {
		if !held.Certified(consensus.Claim{Kind: consensus.Vote, Iteration: outcome.Iteration - 1, Value: outcome.Value}) {
			err = fmt.Errorf("instance %d is %w: it ended with no quorum of votes, so too few nodes took part or this one was cut off",
				in.number, engine.ErrUndecided)
		}
	})
	return err
}

// began is when the instance got under way here, or will.
func (a *agreements) began(in *instance) time.Time {
	if start := a.n.genesis.StartOf(in.number); a.n.synchronous() && start.After(in.opened) {
		return start
	}
	return in.opened
}

// persist stores decisions that are this node's own or verified. If it cannot, the node stops.
func (a *agreements) persist(decided ...genesis.Decision) error {
	records := make([]decisions.Record, len(decided))
	for i, d := range decided {
		data, err := d.AppendBinary(nil)
		if err != nil {
			return a.n.fail(fmt.Errorf("encoding the decision of instance %d: %w", d.Instance, err))
		}
		records[i] = decisions.Record{Instance: d.Instance, Data: data}
	}
	added, err := a.store.Put(records...)
	if err != nil {
		return a.n.fail(err)
	}
	for _, d := range decided {
		if len(added) > 0 && added[0].Instance == d.Instance {
			added = added[1:]
			a.n.log.Info("decided", "instance", d.Instance, "value", d.Value, "iteration", d.Iteration)
			a.n.decided(Event{Height: d.Instance, Value: &d.Value, Iteration: d.Iteration})
		}
	}
	return nil
}

// releaseIfStored stops the instance's engine, and once that has stopped, forgets its
// attempts. The store then stands for them, as no stored instance is opened again.
func (a *agreements) releaseIfStored(k consensus.Instance) {
	if !a.store.Has(k) {
		return
	}
	a.mu.Lock()
	in := a.open[k]
	a.mu.Unlock()
	if in != nil {
		in.stop(nil)
	} else if err := a.n.journal.Forget(k); err != nil {
		_ = a.n.fail(fmt.Errorf("writing the journal: %w", err))
	}
}
