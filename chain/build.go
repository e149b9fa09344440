package chain

import (
	"context"
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
)

// Build is part of engine.Blocks.
func (h *height) Build(ctx context.Context) ([]byte, error) {
	var b *Block
	err := h.withApp(ctx, func() (err error) {
		if b, err = h.draft(); err != nil {
			return err
		}
		return h.fill(b)
	})
	if err == nil {
		err = b.seal()
	}
	if err != nil {
		return nil, err
	}
	h.keep(b)
	return b.encoded, nil
}

// draft makes a block with all but its transactions.
func (h *height) draft() (*Block, error) {
	d, setup := h.d, h.setup
	next, err := d.schedule.at(setup.Instance + 1)
	if err != nil {
		return nil, err
	}
	author, _ := setup.Roster.Find(d.cfg.Voter.Key()) // only a validator wins a draw
	_, prove := d.cfg.Voter.Prover().Draw(setup.SeedInput())
	b := &Block{Header: Header{
		Height: setup.Instance, Time: h.parent.timeAfter(d.cfg.Now()), Parent: h.parent.hash,
		Author: author, Seed: setup.Seed, SeedProof: prove(), Validators: setup.Roster.Hash(), NextValidators: next.Hash(),
		AppHash: d.applied.appHash, ResultsHash: d.applied.results,
	}}
	if named, err := h.namesSigners(); err != nil {
		return nil, err
	} else if named {
		b.LastCommit = h.lastCommit()
	}
	overhead, err := b.overhead()
	if err != nil {
		return nil, err
	}
	// At most a quarter, so that an offender cannot crowd out the transactions.
	if b.Evidence, err = h.openEvidence((d.genesis.Chain.MaxBlockSize - overhead) / 4); err != nil {
		return nil, err
	}
	return b, d.describe(b)
}

// namesSigners reports whether this height's block must hold its parent's Commits.
func (h *height) namesSigners() (bool, error) {
	if !h.d.signers.Load() || h.parent.height == 0 {
		return false, nil
	}
	roster, err := h.d.schedule.at(h.parent.height)
	if err != nil {
		return false, err
	}
	return !h.d.genesis.Committee.For(roster.Total()).Sampled(), nil
}

// lastCommit is the parent's certificate with the Commits that came after it.
func (h *height) lastCommit() consensus.Certificate {
	commit := h.parent.commit
	if h.last == nil {
		return commit
	}
	h.last.View(func(held *consensus.Tally, _ consensus.Iteration) {
		if held.Certified(commit.Claim) {
			commit.Tickets = nil
			for _, v := range held.Tickets(commit.Claim) {
				commit.Tickets = append(commit.Tickets, v.Ticket())
			}
		}
	})
	return commit
}

// openEvidence returns what no block has reported yet, in at most room bytes.
func (h *height) openEvidence(room int) (open []Evidence, err error) {
	for _, e := range h.d.docket.list(func(c docketCase) bool { return !c.inBlock && c.timely(h.setup.Instance) }) {
		if reported, err := h.d.store.Reported(e.offence()); err != nil {
			return nil, err
		} else if reported {
			continue
		}
		if room -= len(e.appendTo(nil)); room < 0 || len(open) == maxBlockEvidence {
			break
		}
		open = append(open, e)
	}
	return open, nil
}

// fill has the application choose the transactions, and drops any for which others
// would refuse the block.
func (h *height) fill(b *Block) error {
	d, limits := h.d, h.d.genesis.Chain
	overhead, err := b.overhead()
	if err != nil {
		return err
	}
	room := limits.MaxBlockSize - overhead
	if room < 0 {
		return fmt.Errorf("the block is %w: its header and its parent's signers take %d bytes, and the limit is %d", ErrTooLarge, overhead, limits.MaxBlockSize)
	}
	offered, hashes := d.mempool.Oldest(MaxBlockTxs, room, txCost)
	b.Txs = slices.Clone(offered)
	chosen, err := d.cfg.App.Build(d.life, b, room)
	if err != nil {
		return fmt.Errorf("the application: %w", err)
	}
	if slices.EqualFunc(chosen, offered, slices.Equal) {
		b.Txs, b.txHashes = offered, hashes
		return nil
	}
	hashes = hashEach(chosen)
	faults, err := d.txFaults(chosen, hashes)
	if err != nil {
		return err
	}
	b.Txs = nil
	for i, tx := range chosen {
		if faults[i] != nil {
			d.log.Debug("left a transaction out of a block", "height", b.Height, "tx", hashes[i], "reason", faults[i])
			continue
		}
		if room -= txCost(tx); room < 0 || len(b.Txs) == MaxBlockTxs {
			d.log.Warn("the application chose more than fits in a block", "height", b.Height, "dropped", len(chosen)-i)
			break
		}
		b.Txs, b.txHashes = append(b.Txs, tx), append(b.txHashes, hashes[i])
	}
	return nil
}
