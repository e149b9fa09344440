package height

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

var (
	errRepeated = errors.New("it is in the block twice")
	errReplayed = errors.New("it is in an earlier block")
)

// An invalidBlock is a reason not to vote for a block. Any other error is this node's own trouble.
type invalidBlock struct{ error }

func invalidf(format string, args ...any) error { return invalidBlock{fmt.Errorf(format, args...)} }

// Check is part of engine.Blocks.
func (h *height) Check(ctx context.Context, data []byte) (consensus.Verdict, error) {
	p, err := h.decode(data)
	if err != nil {
		return consensus.Verdict{}, err // it has been identified, or comes from the journal
	}
	h.learner.Received(p.Author)
	if err = h.checkHeader(p); err == nil {
		err = h.cfg.Executor.OnTip(ctx, h.parent, func(state execution.State) error { return h.checkContents(p.Block, state) })
	}
	if f, ok := errors.AsType[invalidBlock](err); ok {
		h.cfg.Logger.Warn("not voting for a block", "height", h.setup.Instance, "author", p.Author, "reason", f.error)
		_, provisional := errors.AsType[untimely](f.error)
		return consensus.Verdict{Author: p.Author, Provisional: provisional}, nil
	}
	if err == nil {
		h.approve(p)
	}
	return consensus.Verdict{Valid: err == nil, Author: p.Author}, err
}

func (h *height) checkHeader(p *proposal) error {
	if err := h.parent.LeadsTo(&p.Header); err != nil {
		return invalidBlock{err}
	}
	if err := h.checkTime(&p.Header); err != nil {
		return err
	}
	next, err := h.cfg.Ledger.Validators(p.Height + 1)
	if err != nil {
		return err
	}
	if p.NextValidators != next.Hash() {
		return invalidf("its next validators are %s, not %s", p.NextValidators, consensus.Hash(next.Hash()))
	}
	if p.nextSeed, err = h.cfg.Rules.NextSeed(&p.Header, h.setup.Roster); err != nil {
		return invalidBlock{err}
	}
	return nil
}

func (h *height) checkContents(b *block.Block, state execution.State) error {
	outcome := state.Outcome()
	if err := outcome.Matches(&b.Header); err != nil {
		return invalidf("it disagrees on the outcome of its parent: it has the state %x and the results %s, and this node %x and %s",
			b.AppHash, b.ResultsHash, outcome.AppHash, outcome.ResultsHash)
	}
	if !bytes.Equal(b.Params, outcome.Params) {
		return invalidf("it has the application's parameters %x, and this node %x", b.Params, outcome.Params)
	}
	if err := h.cfg.Rules.CheckBarriers(b); err != nil {
		return invalidBlock{err}
	}
	faults, err := h.txFaults(b.Entries(), b.EntryHashes())
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(faults, func(err error) bool { return err != nil }); i >= 0 {
		return invalidf("its transaction %s: %w", b.EntryHashes()[i], faults[i])
	}
	if err := h.checkLastCommit(b.LastCommit); err != nil {
		return err
	}
	for i := range b.Evidence {
		if err := h.checkEvidence(b.Evidence[i], b.Evidence[:i]); err != nil {
			return err
		}
	}
	if err := h.cfg.Ledger.Resolve(b); err != nil {
		return err
	}
	switch ok, err := state.Check(b); {
	case err != nil:
		return fmt.Errorf("the application: %w", err)
	case !ok:
		return invalidf("the application refuses it")
	}
	return nil
}

// txFaults says of each entry why the next block may not hold it.
func (h *height) txFaults(txs [][]byte, hashes []consensus.Hash) ([]error, error) {
	faults, seen := make([]error, len(txs)), make(map[consensus.Hash]struct{}, len(txs))
	var unknown []consensus.Hash
	var at []int
	for i, hash := range hashes {
		if _, twice := seen[hash]; twice {
			faults[i] = errRepeated
		} else if faults[i] = h.cfg.Rules.CheckEntry(txs[i]); faults[i] == nil && !h.cfg.Mempool.Has(hash) {
			unknown, at = append(unknown, hash), append(at, i)
		}
		seen[hash] = struct{}{}
	}
	if len(unknown) == 0 {
		return faults, nil
	}
	committed, err := h.cfg.Ledger.Holds(unknown)
	for j := range committed {
		if committed[j] {
			faults[at[j]] = errReplayed
		}
	}
	return faults, err
}

func (h *height) checkLastCommit(commit consensus.Certificate) error {
	named, err := h.namesSigners()
	switch {
	case err != nil:
		return err
	case !named && (commit.Claim != consensus.Claim{} || len(commit.Tickets) > 0):
		return invalidf("it names its parent's signers, which this application has not asked for")
	case !named:
		return nil
	case commit.Claim.Kind != consensus.Commit || commit.Claim.Value != consensus.HashValue(h.parent.Hash):
		return invalidf("it lacks its parent's Commits")
	}
	v, _, err := h.cfg.Ledger.VerifierAt(h.parent.Height)
	if err != nil {
		return err
	}
	var seats eligibility.Seats
	seen := make(map[keys.Index]bool, len(commit.Tickets))
	for _, t := range commit.Tickets {
		if seen[t.Sender] {
			return invalidf("it names signer %d twice", t.Sender)
		}
		// Everyone voted, so a ticket's seats are its stake.
		seen[t.Sender], seats = true, seats+eligibility.Seats(v.Setup.Roster.Stake(t.Sender))
	}
	if need := v.Setup.Threshold(consensus.Commit); seats < need {
		return invalidf("its parent's signers have %d seats of the %d needed", seats, need)
	}
	if _, err := v.UntilInvalid(commit.Claim, h.unverified(commit)); err != nil {
		return invalidBlock{err}
	}
	return nil
}

// unverified leaves out the tickets that the node counted at the last height.
func (h *height) unverified(commit consensus.Certificate) []consensus.Ticket {
	tickets := slices.Clone(commit.Tickets)
	if h.parentPool != nil {
		h.parentPool.View(func(held *consensus.Tally, _ consensus.Iteration) {
			tickets = slices.DeleteFunc(tickets, func(t consensus.Ticket) bool {
				v, ok := held.Ticket(commit.Claim, t.Sender)
				return ok && bytes.Equal(v.Ticket().Proof, t.Proof)
			})
		})
	}
	return tickets
}

func (h *height) checkEvidence(e block.Evidence, before []block.Evidence) error {
	if !h.cfg.Rules.Reportable(e, h.setup.Instance) {
		return invalidf("its evidence of height %d is too old, or not yet due", e.Height)
	}
	reported, err := h.cfg.Ledger.Reported(validity.OffenceOf(e))
	if err != nil {
		return err
	}
	if reported || slices.ContainsFunc(before, func(other block.Evidence) bool { return validity.OffenceOf(other) == validity.OffenceOf(e) }) {
		return invalidf("it reports validator %d for height %d a second time", e.Validator, e.Height)
	}
	v, _, err := h.cfg.Ledger.VerifierAt(e.Height)
	if err != nil {
		return err
	}
	if err := validity.CheckEvidence(e, v); err != nil {
		return invalidf("its evidence against validator %d: %w", e.Validator, err)
	}
	return nil
}
