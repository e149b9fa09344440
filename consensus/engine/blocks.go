package engine

import (
	"slices"

	"github.com/tombola-bft/tombola/consensus"
)

// smallBlock is the largest that is journaled with its proposal. A crash that takes a
// proposed block costs one iteration at most.
const smallBlock = 64 << 10

// addBlocks completes a chain's records with the blocks that they name. It drops a
// Propose that loses its draw: that ticket names no value, so a second try after a
// restart would lose too, and no bound counts it. One that needs a new block is put off
// until that is built.
func (e *Engine) addBlocks(records []consensus.Record) []consensus.Record {
	if !e.cfg.Setup.OnBlocks() {
		return records
	}
	records = slices.DeleteFunc(records, func(r consensus.Record) bool {
		c := r.Attempt
		if c.Kind != consensus.Propose {
			return false
		}
		won := e.drawer.Wins(c)
		if won && c.Value.IsZero() && c.Iteration >= e.cfg.BuildFrom {
			e.worker.proposeIn = c.Iteration
		}
		return !won || c.Value.IsZero()
	})
	if r, ok := e.newProposal(records); ok {
		records = append(records, r)
	}
	for i := range records {
		c := records[i].Attempt
		block := e.pool.Block(c.Value)
		promised := c.Kind == consensus.Vote || c.Kind == consensus.Commit && c.Iteration > consensus.BindingIterations
		if !e.journaled[c.Value] && (promised || c.Kind == consensus.Propose && len(block) <= smallBlock) {
			records[i].Block, e.journaled[c.Value] = block, block != nil
		}
	}
	return records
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
