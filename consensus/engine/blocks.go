package engine

import (
	"context"
	"fmt"

	"github.com/tombola-bft/tombola/consensus"
)

// smallBlock is the largest that is journaled with its proposal. Most proposals lose to
// a better one, and a crash that takes a proposed block costs one iteration at most.
const smallBlock = 64 << 10

// addBlocks completes a chain's records with the blocks that they name. It drops a
// Propose that loses its draw: that ticket names no value, so a second try after a
// restart would lose too, and no bound counts it.
func (e *Engine) addBlocks(ctx context.Context, records []consensus.Record) ([]consensus.Record, error) {
	if !e.cfg.Setup.OnBlocks() {
		return records, nil
	}
	kept := records[:0]
	for _, r := range records {
		c := &r.Attempt
		if c.Kind == consensus.Propose && !e.drawer.Wins(*c) {
			continue
		}
		if c.Kind == consensus.Propose && c.Value.IsZero() {
			var err error
			if c.Value, err = e.build(ctx); err != nil {
				return nil, fmt.Errorf("building block %d: %w", e.cfg.Setup.Instance, err)
			}
		}
		block := e.pool.Block(c.Value)
		promised := c.Kind == consensus.Vote || c.Kind == consensus.Commit && c.Iteration > consensus.BindingIterations
		if !e.journaled[c.Value] && (promised || c.Kind == consensus.Propose && len(block) <= smallBlock) {
			r.Block, e.journaled[c.Value] = block, block != nil
		}
		kept = append(kept, r)
	}
	return kept, nil
}

func (e *Engine) build(ctx context.Context) (consensus.Value, error) {
	block, err := e.cfg.Blocks.Build(ctx)
	if err != nil {
		return consensus.Value{}, err
	}
	hash, err := e.cfg.Blocks.Identify(block)
	if err != nil {
		return consensus.Value{}, err
	}
	e.pool.keep(consensus.HashValue(hash), block)
	return consensus.HashValue(hash), nil
}

// fetch returns the block if the pool has it, and otherwise asks the network, once.
func (e *Engine) fetch(value consensus.Value) []byte {
	block := e.pool.Block(value)
	if block == nil && !e.wanted[value] {
		e.wanted[value] = true
		e.cfg.Network.Want(e.pool, value)
	}
	return block
}

// judge gives the machine a verdict on the block, if the block is here.
func (e *Engine) judge(ctx context.Context, value consensus.Value) error {
	block := e.fetch(value)
	if block == nil {
		return nil
	}
	verdict, err := e.cfg.Blocks.Check(ctx, block)
	if err != nil {
		return fmt.Errorf("checking block %d: %w", e.cfg.Setup.Instance, err)
	}
	e.pool.mu.Lock()
	e.pool.held.Judge(value, verdict)
	e.pool.mu.Unlock()
	e.pool.signal()
	return nil
}
