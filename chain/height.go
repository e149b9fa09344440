package chain

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// decodedBlocks bounds the blocks that a height keeps decoded.
const decodedBlocks = 16

// errPassed ends an engine whose height was reached by catching up.
var errPassed = errors.New("the height is decided already")

// A height is the work on the block after a tip. It gives an engine its blocks.
type height struct {
	d      *Driver
	parent *tip
	setup  *consensus.Setup
	engine *engine.Engine
	// last holds the parent's tickets, if this node was there for them.
	last *engine.Pool

	mu sync.Mutex
	// decoded is keyed by where the bytes are, so a block is hashed only once.
	decoded map[*byte]*proposal
	// entered is when the node came to its iteration; zero until the height begins.
	entered time.Time
}

type proposal struct {
	*Block
	nextSeed consensus.Hash // zero until it is checked
}

// decideNext takes part in one height, until it is decided here or elsewhere.
func (d *Driver) decideNext(ctx context.Context, network Network, last *engine.Pool) (*engine.Pool, error) {
	h, err := d.newHeight(network, last)
	if err != nil {
		return nil, err
	}
	defer h.release()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(h.parent.passed, cancel)()
	defer context.AfterFunc(d.life, cancel)()
	// The engine runs during the pause too, so that it counts what early nodes send.
	begin := func() {
		d.window.begin(h.setup.Instance, time.Now())
		h.enter()
		h.engine.Begin(consensus.Value{})
	}
	if pause := d.pause(h.parent, last); pause > 0 {
		defer time.AfterFunc(pause, begin).Stop()
	} else {
		begin()
	}
	decision, err := h.engine.Run(ctx)
	switch {
	case err == nil:
		err = h.conclude(decision)
	case errors.Is(err, errPassed) || ctx.Err() != nil && errors.Is(err, ctx.Err()):
		err = nil
	}
	if err != nil {
		return nil, err
	}
	return h.engine.Pool(), d.journal.trim()
}

func (d *Driver) newHeight(network Network, last *engine.Pool) (*height, error) {
	// Not in the middle of a batch, whose heights would be passed at once.
	d.advancing.Lock()
	parent := d.tip.Load()
	d.advancing.Unlock()
	roster, err := d.schedule.at(parent.height + 1)
	if err != nil {
		return nil, err
	}
	h := &height{d: d, parent: parent, setup: d.verifier(parent.height+1, parent.seed, roster).Setup, decoded: map[*byte]*proposal{}}
	if last != nil && last.Setup().Instance == parent.height {
		h.last = last
		d.window.learn(last)
	}
	h.setup.Timing = d.window.open(h.setup.Instance, roster, h.setup.Timing)
	if h.setup.History, err = d.seasoning.at(h.setup.Instance, roster); err != nil {
		return nil, err
	}
	cfg := engine.Config{
		Setup: h.setup, Proofs: d.proofs, Network: network, Journal: engine.NoJournal{}, Blocks: h, Hooks: d.cfg.Hooks, Logger: d.log,
		GatherCommits: d.signers.Load() && !h.setup.Committee.Sampled(),
	}
	if h.setup.Instance >= d.journal.floor {
		cfg.Voter, cfg.Journal = d.cfg.Voter, d.journal
	}
	setup := h.setup
	cfg.Hooks.Counted = d.window.timeProposals(setup.Instance, d.cfg.Hooks.Counted)
	cfg.Hooks.Entered = func(r consensus.Iteration) {
		h.enter()
		h.forgetDecoded()
		if hook := d.cfg.Hooks.Entered; hook != nil {
			hook(r)
		}
	}
	cfg.Hooks.Equivocated = func(first, second consensus.Verified) {
		if kind := first.Claim().Kind; kind == consensus.Vote || kind == consensus.Commit {
			d.accuse(evidenceOf(setup, first, second), false)
		}
		if hook := d.cfg.Hooks.Equivocated; hook != nil {
			hook(first, second)
		}
	}
	if h.engine, err = engine.New(cfg); err != nil {
		return nil, err
	}
	d.current.Store(h)
	return h, nil
}

// pause is the wait before a height begins. Nodes that decided the parent did so at
// nearly one moment, and count from then. Any other has only the parent's time.
func (d *Driver) pause(parent *tip, last *engine.Pool) time.Duration {
	interval := d.genesis.Chain.BlockInterval
	switch {
	case parent.height == 0:
		return parent.time.Sub(d.cfg.Now())
	case last != nil && last.Setup().Instance == parent.height:
		return interval - time.Since(parent.reached)
	default:
		return min(interval, parent.time.Add(interval).Sub(d.cfg.Now()))
	}
}

// Identify is part of engine.Blocks.
func (h *height) Identify(data []byte) (consensus.Hash, error) {
	p, err := h.decode(data)
	if err != nil {
		return consensus.Hash{}, err
	}
	return p.Hash(), nil
}

func (h *height) decode(data []byte) (*proposal, error) {
	if len(data) == 0 {
		return nil, errors.New("the block has no bytes")
	}
	h.mu.Lock()
	p := h.decoded[&data[0]]
	h.mu.Unlock()
	if p != nil && p.Size() == len(data) {
		return p, nil
	}
	b, err := decodeBlock(data, h.d.genesis.Chain.MaxBlockSize)
	if err != nil {
		return nil, err
	}
	return h.keep(b), nil
}

func (h *height) keep(b *Block) *proposal {
	p := &proposal{Block: b}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.decoded != nil && len(h.decoded) < decodedBlocks {
		h.decoded[&b.encoded[0]] = p
	}
	return p
}

func (h *height) enter() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.entered = time.Now()
}

// forgetDecoded lets go of blocks that the pool may be about to drop.
func (h *height) forgetDecoded() {
	h.mu.Lock()
	defer h.mu.Unlock()
	clear(h.decoded)
}

// release drops what would otherwise live as long as the network keeps the pool.
func (h *height) release() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.decoded, h.last = nil, nil
}

// withApp runs call in the application's turn, if the height is still open.
func (h *height) withApp(ctx context.Context, call func() error) error {
	if err := h.d.enter(ctx); err != nil {
		return err
	}
	defer h.d.turn.leave()
	if h.d.tip.Load() != h.parent {
		return errPassed
	}
	return h.d.insist(call)
}

// conclude makes the decided block the tip.
func (h *height) conclude(decision engine.Decision) error {
	d, reached := h.d, time.Now()
	d.advancing.Lock()
	defer d.advancing.Unlock()
	if d.tip.Load() != h.parent {
		return nil
	}
	p, err := h.decode(decision.Block)
	if err == nil {
		err = h.parent.leadsTo(&p.Header)
	}
	if err == nil && p.nextSeed == (consensus.Hash{}) {
		p.nextSeed, err = d.nextSeed(&p.Header, h.setup.Roster)
	}
	if err != nil {
		return fmt.Errorf("block %d was decided though no honest node would vote for it, "+
			"so more stake is corrupt than the genesis allows for: %w", h.setup.Instance, err)
	}
	record, err := encodeRecord(decision.Proof, decision.Block)
	if err != nil {
		return err
	}
	return d.extend([]final{{p.Block, decision.Proof, record, p.nextSeed}}, reached)
}
