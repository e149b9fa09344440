package testnet

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

const pacedSlack = 4

// An agreement is one instance on every host.
type agreement struct {
	*Network
	setup   *consensus.Setup
	record  *recorder
	pacer   *pacer // nil on the wall clock
	engines []*engine.Engine
}

// Agree runs the next instance. If the honest hosts do not all decide on one value, it
// returns the result so far with an error that wraps [ErrUndecided] or [ErrDisagreed].
func (n *Network) Agree(ctx context.Context, inputs consensus.Inputs) (*Result, error) {
	inputs, err := consensus.ParseInputs(string(inputs))
	if err != nil {
		return nil, err
	}
	if n.setup.OnBlocks() {
		return nil, errors.New("a chain agrees on blocks, not on bits: call MakeBlocks")
	}
	n.setup.Instance++
	setup := n.setup
	a := &agreement{Network: n, setup: &setup, record: n.newRecorder()}
	a.record.begin(setup.Instance, setup.Instance)
	if n.cfg.Step == 0 {
		a.pacer = newPacer()
		// Its length now sets only how soon a request is repeated, and loopback loses none.
		setup.Timing = consensus.Timing{Step: pacedSlack * setup.Timing.Step}
	}
	running, stop := context.WithCancelCause(ctx)
	var tasks sync.WaitGroup
	if err = a.start(running, &tasks, inputs); err == nil {
		if a.pacer != nil {
			tasks.Go(func() { stop(a.pace(running)) })
		}
		err = a.wait(running, a.record, a.limit(a.pacer == nil && !setup.Synchronous()), nil)
	}
	result := a.record.result()
	stop(nil)
	tasks.Wait()
	return result, cmp.Or(ctx.Err(), result.verdict(err))
}

func (a *agreement) start(ctx context.Context, tasks *sync.WaitGroup, inputs consensus.Inputs) error {
	coins := rand.New(rand.NewPCG(a.cfg.Seed, uint64(a.setup.Instance)))
	// A synchronous host that starts late would abstain.
	wall := engine.Since(time.Now().Add(a.cfg.Step / 2))
	clocks := make([]engine.Clock, len(a.hosts))
	liars := newEquivocators(a.Network, a.record)
	for i, h := range a.hosts {
		if clocks[i] = wall; a.pacer != nil {
			clocks[i] = a.pacer.newClock()
		}
		cfg := engine.Config{
			Setup: a.setup, Proofs: h.proofs, Network: a.record.tap(h), Journal: engine.NoJournal{}, Clock: clocks[i],
			InstanceHooks: []engine.InstanceHooks{a.record.hooks(h), liars.hooks(h)}, Logger: a.cfg.Logger.With("node", h.index),
		}
		if h.honest() {
			cfg.Voter = h.voter
		}
		e, err := engine.New(cfg)
		if err != nil {
			return err
		}
		input := consensus.BitValue(inputs.Of(h.index, func() consensus.Bit { return consensus.Bit(coins.IntN(2)) }))
		e.Begin(input)
		a.engines = append(a.engines, e)
		a.record.began(h, input)
		liars.setPool(h, e.Pool())
	}
	for i, e := range a.engines {
		tasks.Go(func() {
			decision, err := e.Run(ctx)
			a.record.ended(a.hosts[i], decision.Value, decision.Iteration, err)
			if paced, ok := clocks[i].(*pacedClock); ok {
				paced.stop()
			}
		})
	}
	if a.setup.Broadcast {
		liars.speak(a.engines[0].Pool().Setup(), consensus.Claim{Kind: consensus.Send, Value: consensus.BitValue(0)})
	}
	return nil
}

// pace moves the clock to the next deadline whenever all that was sent has arrived
// and has been acted on. It returns the reason to give up.
func (a *agreement) pace(ctx context.Context) error {
	var now time.Duration
	for delivered := 0; ctx.Err() == nil; {
		next := a.pacer.set(ctx, now)
		if sent := a.record.sentSince(delivered); len(sent) > 0 {
			a.awaitDelivery(ctx, sent)
			delivered += len(sent)
			continue
		}
		if next == engine.Never {
			return errors.New("every host is waiting for tickets that nobody will send")
		}
		if err := a.exhausted(a.record.progress(Agreeing).Iteration); err != nil {
			return err
		}
		now = next
	}
	return nil
}

// awaitDelivery returns once each host that is still running holds each ticket, or a
// certificate or better proposal that makes it needless.
func (a *agreement) awaitDelivery(ctx context.Context, sent []consensus.Verified) {
	for i, e := range a.engines {
		for ctx.Err() == nil && !a.record.hasEnded(a.hosts[i]) && lacksAny(e.Pool(), sent) {
			pause(ctx, time.Millisecond)
		}
	}
}

func lacksAny(pool *engine.Pool, sent []consensus.Verified) (lacks bool) {
	pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		lacks = slices.ContainsFunc(sent, func(v consensus.Verified) bool {
			c := v.Claim()
			if c.Kind == consensus.Propose {
				return !slices.ContainsFunc(held.Tickets(c), func(p consensus.Verified) bool { return p.Rank() <= v.Rank() })
			}
			return !held.Has(c, v.Sender()) && !held.Certified(c)
		})
	})
	return lacks
}
