package height

import (
	"context"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
)

// Build is part of engine.Blocks.
func (h *height) Build(ctx context.Context) ([]byte, error) {
	var b *block.Block
	var txHashes []consensus.Hash
	err := h.cfg.Executor.OnTip(ctx, h.parent, func(state execution.State) (err error) {
		if b, err = h.draft(state.Outcome()); err == nil {
			err = h.timeBuild(ctx, func() (err error) {
				txHashes, err = h.fill(b, state)
				return err
			})
		}
		return err
	})
	if err == nil {
		err = block.Seal(b, txHashes)
	}
	if err != nil {
		return nil, err
	}
	h.cfg.Rules.Open(b)
	h.keep(b)
	return b.Bytes(), nil
}

// draft makes a block with all but its transactions.
func (h *height) draft(outcome ledger.Summary) (*block.Block, error) {
	setup := h.setup
	next, err := h.cfg.Ledger.Validators(setup.Instance + 1)
	if err != nil {
		return nil, err
	}
	author, _ := setup.Roster.Find(h.cfg.Voter.Key()) // only a validator wins a draw
	_, prove := h.cfg.Voter.Prover().Draw(setup.SeedInput())
	b := &block.Block{Header: block.Header{
		Height: setup.Instance, Time: h.parent.TimeAfter(h.cfg.Now()), Parent: h.parent.Hash,
		Author: author, Seed: setup.Seed, SeedProof: prove(), Validators: setup.Roster.Hash(), NextValidators: next.Hash(),
		AppHash: outcome.AppHash, ResultsHash: outcome.ResultsHash,
	}, Params: outcome.Params}
	if named, err := h.namesSigners(); err != nil {
		return nil, err
	} else if named {
		b.LastCommit = h.lastCommit()
	}
	overhead, err := block.Overhead(b)
	if err != nil {
		return nil, err
	}
	// At most a quarter, so that an offender cannot crowd out the transactions.
	if b.Evidence, err = h.pendingEvidence((h.cfg.Rules.Genesis.Chain.MaxBlockSize - overhead) / 4); err != nil {
		return nil, err
	}
	return b, h.cfg.Ledger.Resolve(b)
}

// namesSigners reports whether this height's block must hold its parent's Commits.
func (h *height) namesSigners() (bool, error) {
	if !h.cfg.Executor.Signers() || h.isFirst() {
		return false, nil
	}
	roster, err := h.cfg.Ledger.Validators(h.parent.Height)
	if err != nil {
		return false, err
	}
	return !h.cfg.Rules.Genesis.Committee.For(roster.Total()).Sampled(), nil
}

// lastCommit is the parent's certificate with the Commits that came after it.
func (h *height) lastCommit() consensus.Certificate {
	commit := h.parent.Commit
	if h.parentPool == nil {
		return commit
	}
	h.parentPool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		if held.Certified(commit.Claim) {
			commit.Tickets = nil
			for _, v := range held.Tickets(commit.Claim) {
				commit.Tickets = append(commit.Tickets, v.Ticket())
			}
		}
	})
	return commit
}

// pendingEvidence returns what no block has reported yet, in at most room bytes.
func (h *height) pendingEvidence(room int) (pending []block.Evidence, err error) {
	for _, e := range h.cfg.Evidence.Pending(h.setup.Instance) {
		if !h.cfg.Rules.Reportable(e, h.setup.Instance) {
			continue
		}
		if reported, err := h.cfg.Ledger.Reported(validity.OffenceOf(e)); err != nil {
			return nil, err
		} else if reported {
			continue
		}
		if room -= e.Size(); room < 0 || len(pending) == block.MaxEvidence {
			break
		}
		pending = append(pending, e)
	}
	return pending, nil
}
