package sim

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// Delta is the time that an honest multicast takes unless the adversary steps in.
// It is also the machines' step.
const Delta = time.Second

const (
	// A psync or chain trial has stalled once it passes the iterations that the bounds cover.
	maxIterations consensus.Iteration = 1024
	// The waits of psync and chain stop doubling here, as a peer's do.
	stepCap = 30 * Delta
	// horizon is the latest time that an adversary can name.
	horizon = 1_000_000 * Delta
	// maxTurns ends a trial whose adversary never lets time pass.
	maxTurns = 1_000_000
	// maxTickets keeps a trial within a few gigabytes.
	maxTickets = 12_000_000
)

// A World is one trial, as its adversary sees it. Its methods are the moves that
// the paper's model allows. A move outside the model ends the run with an error.
type World struct {
	ctx       context.Context
	cfg       Config
	setup     *consensus.Setup
	public    *consensus.Setup // the same, without the lottery
	drum      drum
	verifier  consensus.Verifier
	adversary Adversary
	rand      *rand.Rand
	trace     *Trace

	now       time.Duration
	iteration consensus.Iteration
	agenda    agenda
	acting    bool
	err       error

	inputs  []consensus.Bit
	views   []*view
	status  []status
	corrupt []keys.Index
	// stale is set while cohorts still list nodes that have been corrupted.
	stale bool

	heard   []*Message                               // since the adversary's last turn
	owed    []*Message                               // to a node that restarts
	spoken  map[consensus.Claim][]consensus.Verified // by honest nodes
	tickets int                                      // kept in spoken
	votes   map[consensus.Iteration]consensus.Value  // the first certified in each
	blocks  map[consensus.Value]Block
	trial   Trial
}

// A status is what the adversary has done to a node.
type status uint8

const (
	honest  status = iota
	crashed        // in a synchronous protocol, where that counts against the budget
	corrupt
)

// Each use of chance has its own stream, so that an adversary cannot foresee the others.
const (
	inputStream = iota + 1
	adversaryStream
	coinStream
)

func newWorld(ctx context.Context, cfg Config, committee eligibility.Committee, nodes *population, seed Seed, trace *Trace) *World {
	setup := &consensus.Setup{
		Roster: nodes.roster, Committee: committee, Lottery: cfg.Lottery,
		Timing: consensus.Timing{Step: Delta, Cap: stepCap}, Broadcast: cfg.Broadcast, Sender: cfg.Sender,
	}
	public := *setup
	public.Lottery = nil
	binary.BigEndian.PutUint64(setup.Network[:], uint64(seed))
	w := &World{
		ctx: ctx, cfg: cfg, setup: setup, public: &public, trace: trace, trial: Trial{Seed: seed},
		drum: drum{ctx: ctx, setup: setup, nodes: nodes}, rand: stream(seed, adversaryStream),
		iteration: 1, status: make([]status, cfg.Nodes),
		spoken: map[consensus.Claim][]consensus.Verified{}, votes: map[consensus.Iteration]consensus.Value{},
		blocks: map[consensus.Value]Block{},
	}
	if cfg.Lottery == nil {
		o := &oracle{kind: cfg.Eligibility}
		setup.Lottery, w.drum.oracle = o, o.prover(0)
	}
	w.verifier = consensus.Verifier{Setup: setup, Proofs: setup.Lottery.NewVerifier()}
	if cfg.Adversary != nil {
		w.adversary = cfg.Adversary()
	}
	w.dealInputs(stream(seed, inputStream))
	w.formViews()
	return w
}

func stream(seed Seed, use uint64) *rand.Rand {
	return rand.New(rand.NewPCG(mix(uint64(seed)), mix(use)))
}

func (w *World) dealInputs(r *rand.Rand) {
	w.inputs = make([]consensus.Bit, w.cfg.Nodes)
	for i := range w.inputs {
		switch w.cfg.Inputs {
		case Ones:
			w.inputs[i] = 1
		case Split:
			w.inputs[i] = consensus.Bit(i % 2)
		case Random:
			w.inputs[i] = consensus.Bit(r.IntN(2))
		}
	}
}

// formViews starts all nodes in one view, with a cohort for each input and one for
// a broadcast's sender, the only node whose rules ask who it is.
func (w *World) formViews() {
	var groups [3][]keys.Index
	for i, bit := range w.inputs {
		node := keys.Index(i)
		switch {
		case w.cfg.faults.unshared:
			w.addView([]keys.Index{node})
		case w.cfg.Broadcast && node == w.cfg.Sender:
			groups[2] = append(groups[2], node)
		case w.setup.OnBlocks():
			groups[0] = append(groups[0], node)
		default:
			groups[bit] = append(groups[bit], node)
		}
	}
	w.addView(groups[:]...)
}

func (w *World) addView(groups ...[]keys.Index) {
	v := &view{held: consensus.NewTally(w.setup), changed: true}
	for _, members := range groups {
		if len(members) > 0 {
			c := &cohort{members: members, input: w.Input(members[0])}
			c.machine = consensus.NewMachine(w.setup, w.node(c))
			c.machine.Begin(c.input)
			v.anchor, v.cohorts = members[0], append(v.cohorts, c)
		}
	}
	if v.cohorts != nil {
		w.views = append(w.views, v)
	}
}

func (w *World) node(c *cohort) consensus.Node {
	self := c.members[0]
	return consensus.Node{Self: self, Coin: func(r consensus.Iteration) consensus.Bit { return w.coin(self, r) }}
}

func (w *World) coin(node keys.Index, r consensus.Iteration) consensus.Bit {
	return consensus.Bit(mix(mix(uint64(w.trial.Seed)^mix(coinStream))+(uint64(node)<<32|uint64(r))) & 1)
}

// play runs the trial. At each moment messages arrive, then honest nodes speak, and
// the adversary moves last, having heard them.
func (w *World) play() (Trial, error) {
	w.turn(func() { w.adversary.Start(w) })
	for turns := 0; w.err == nil; turns++ {
		if err := w.ctx.Err(); err != nil {
			return Trial{}, err
		}
		if turns == maxTurns {
			return Trial{}, fmt.Errorf("the adversary took over %d turns", maxTurns)
		}
		for e, ok := w.agenda.takeDue(w.now); ok; e, ok = w.agenda.takeDue(w.now) {
			w.happen(e)
		}
		for _, v := range w.views {
			w.step(v)
		}
		if w.tickets > maxTickets {
			return Trial{}, fmt.Errorf("it holds over the limit of %d tickets: use fewer nodes, or a sampled committee", maxTickets)
		}
		if !slices.ContainsFunc(w.views, func(v *view) bool { return !v.done() }) || w.iteration > maxIterations {
			break
		}
		w.turn(func() { w.adversary.Act(w, slices.Clone(w.heard)) })
		w.post()
		if !w.advance() {
			break
		}
	}
	if w.err == nil {
		w.err = w.ctx.Err()
	}
	return w.judge(), w.err
}

func (w *World) turn(move func()) {
	if w.adversary != nil {
		w.acting = true
		move()
		w.acting = false
		w.dropCorrupt()
	}
}

func (w *World) dropCorrupt() {
	if !w.stale {
		return
	}
	w.stale = false
	for _, v := range w.views {
		v.cohorts = slices.DeleteFunc(v.cohorts, func(c *cohort) bool {
			c.members = slices.DeleteFunc(c.members, w.IsCorrupt)
			return len(c.members) == 0
		})
	}
	w.views = slices.DeleteFunc(w.views, func(v *view) bool { return len(v.cohorts) == 0 })
}

// post puts what honest nodes have just said on its way to everyone.
func (w *World) post() {
	for _, m := range w.heard {
		if m.open = false; len(m.tickets) == 0 {
			continue
		}
		w.agenda.add(event{at: m.due, message: m})
		// A restarted node of a synchronous protocol only waits for the decision.
		if !w.setup.Synchronous() || m.relay {
			w.owed = append(w.owed, m)
		}
	}
	w.heard = w.heard[:0]
}

// advance moves to the next moment at which anything is due, if there is one.
func (w *World) advance() bool {
	next, found := time.Duration(0), len(w.agenda) > 0
	if found {
		next = w.agenda[0].at
	}
	for _, v := range w.views {
		for _, c := range v.cohorts {
			if at, ok := c.machine.Deadline(); ok && !v.down && !c.done && (!found || at < next) {
				next, found = at, true
			}
		}
	}
	w.now = max(w.now, next)
	return found
}

func (w *World) happen(e event) {
	for _, v := range w.views {
		switch {
		case !e.to.Has(v.anchor) || v.done():
		case e.restore && v.down:
			w.restore(v)
		case e.message != nil && !v.down:
			w.deliver(v, e.message)
		}
	}
}

func (w *World) deliver(v *view, m *Message) {
	v.receive(m, w.setup)
	w.watch(v, m.claim)
	if len(m.attached) > 0 {
		w.watch(v, m.attached[0].Claim())
	}
}
