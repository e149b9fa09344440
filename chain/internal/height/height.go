package height

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/waits"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// decodedBlocks bounds the blocks that a height keeps decoded.
const decodedBlocks = 16

// A height is the work on the block after a tip. It gives an engine its blocks.
type height struct {
	cfg     *Config
	parent  *ledger.Tip
	setup   *consensus.Setup
	engine  *engine.Engine
	waits   consensus.Timing
	learner *waits.Learner
	builder *builder
	rest    rest
	// candidacies are this height's, of which shortlist has the true seed, and next those
	// of the height after. shortlist may be nil.
	candidacies, next *candidacies
	shortlist         *engine.Shortlist
	// parentPool holds the parent's tickets, if this node was there for them. Only release
	// changes it, once the engine has stopped.
	parentPool *engine.Pool

	mu sync.Mutex // guards the rest
	// decoded is keyed by where the bytes are, so a block is hashed only once.
	decoded map[*byte]*proposal
	// nextSeeds has that of each valid block.
	nextSeeds map[consensus.Value]consensus.Hash
	sketches  map[consensus.Hash][]byte
	// entered is when the node came to its iteration; zero until the height begins.
	entered time.Time
}

type proposal struct {
	*block.Block
	nextSeed consensus.Hash // zero until it is checked
}

func (h *height) isFirst() bool { return h.parent.Height < h.cfg.Rules.Genesis.FirstHeight() }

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
	b, err := block.Decode(data, h.cfg.Rules.Genesis.Chain.MaxBlockSize)
	if err == nil {
		err = h.cfg.Rules.CheckParams(b.Params) // the first release would punish whoever relayed it
	}
	if err != nil {
		return nil, err
	}
	h.cfg.Rules.Open(b)
	return h.keep(b), nil
}

func (h *height) keep(b *block.Block) *proposal {
	p := &proposal{Block: b}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.decoded != nil && len(h.decoded) < decodedBlocks {
		h.decoded[&b.Bytes()[0]] = p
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
	clear(h.sketches)
}

// release drops what would otherwise live as long as the network keeps the pool.
func (h *height) release() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.decoded, h.parentPool = nil, nil
}

// finalize makes the decided block the tip.
func (h *height) finalize(decision engine.Decision) error {
	p, err := h.decode(decision.Block)
	if err == nil {
		err = h.parent.LeadsTo(&p.Header)
	}
	if err == nil && p.nextSeed == (consensus.Hash{}) {
		p.nextSeed, err = h.cfg.Rules.NextSeed(&p.Header, h.setup.Roster)
	}
	if err != nil {
		return fmt.Errorf("block %d was decided though no honest node would vote for it, "+
			"so more stake is corrupt than the genesis allows for: %w", h.setup.Instance, err)
	}
	f, err := ledger.NewFinal(p.Block, decision.Proof, p.nextSeed)
	if err != nil {
		return err
	}
	return h.cfg.Executor.Decide(f, decision.At)
}
