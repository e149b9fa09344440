package sim

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// Delta is the time that an honest multicast takes unless the adversary steps in.
// It is also the machines' step.
const Delta = time.Second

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
	witness   witness
	lines     map[string]int // where the trace has this turn's events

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
	if cfg.witness != nil {
		w.witness = cfg.witness(setup)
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
	coin := func() consensus.Bit { return consensus.Bit(r.IntN(2)) }
	for i := range w.inputs {
		w.inputs[i] = w.cfg.Inputs.Of(keys.Index(i), coin)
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
			if c.machine.Begin(c.input); !c.input.IsZero() {
				w.tell(members, func(to witness, node keys.Index) { to.Given(node, c.input) })
			}
			v.anchor, v.cohorts = members[0], append(v.cohorts, c)
		}
	}
	if v.cohorts != nil {
		w.views = append(w.views, v)
	}
}

func (w *World) node(c *cohort) consensus.Node {
	self := c.members[0]
	return consensus.Node{Self: self, AwaitRunnersUp: true, Coin: func(r consensus.Iteration) consensus.Bit { return w.coin(self, r) }}
}

func (w *World) coin(node keys.Index, r consensus.Iteration) consensus.Bit {
	return consensus.Bit(mix(mix(uint64(w.trial.Seed)^mix(coinStream))+(uint64(node)<<32|uint64(r))) & 1)
}
