package chain

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

var (
	errRepeated = errors.New("it is in the block twice")
	errReplayed = errors.New("it is in an earlier block")
)

// A flaw is a reason not to vote for a block. Any other error is this node's own trouble.
type flaw struct{ error }

func flawf(format string, args ...any) error { return flaw{fmt.Errorf(format, args...)} }

// Check is part of engine.Blocks.
func (h *height) Check(ctx context.Context, data []byte) (consensus.Verdict, error) {
	p, err := h.decode(data)
	if err != nil {
		return consensus.Verdict{}, err // it has been identified, or comes from the journal
	}
	if err = h.checkHeader(p); err == nil {
		err = h.withApp(ctx, func() error { return h.checkContents(p.Block) })
	}
	if f, ok := errors.AsType[flaw](err); ok {
		h.d.log.Warn("not voting for a block", "height", h.setup.Instance, "author", p.Author, "reason", f.error)
		_, provisional := errors.AsType[untimely](f.error)
		return consensus.Verdict{Author: p.Author, Provisional: provisional}, nil
	}
	return consensus.Verdict{Valid: err == nil, Author: p.Author}, err
}

func (h *height) checkHeader(p *proposal) error {
	d := h.d
	if err := h.parent.leadsTo(&p.Header); err != nil {
		return flaw{err}
	}
	if err := h.checkTime(&p.Header); err != nil {
		return err
	}
	next, err := d.schedule.at(p.Height + 1)
	if err != nil {
		return err
	}
	if p.NextValidators != next.Hash() {
		return flawf("its next validators are %s, not %s", p.NextValidators, consensus.Hash(next.Hash()))
	}
	if p.nextSeed, err = d.nextSeed(&p.Header, h.setup.Roster); err != nil {
		return flaw{err}
	}
	return nil
}

func (h *height) checkContents(b *Block) error {
	d := h.d
	if err := d.applied.matches(&b.Header); err != nil {
		return flawf("it disagrees on the outcome of its parent: it has the state %x and the results %s, and this node %x and %s",
			b.AppHash, b.ResultsHash, d.applied.appHash, d.applied.results)
	}
	faults, err := d.txFaults(b.Txs, b.txHashes)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(faults, func(err error) bool { return err != nil }); i >= 0 {
		return flawf("its transaction %s: %w", b.txHashes[i], faults[i])
	}
	if err := h.checkLastCommit(b.LastCommit); err != nil {
		return err
	}
	for i := range b.Evidence {
		if err := h.checkEvidence(b.Evidence[i], b.Evidence[:i]); err != nil {
			return err
		}
	}
	if err := d.describe(b); err != nil {
		return err
	}
	switch ok, err := d.cfg.App.Check(d.life, b); {
	case err != nil:
		return fmt.Errorf("the application: %w", err)
	case !ok:
		return flawf("the application refuses it")
	}
	return nil
}

// txFaults says of each transaction why the next block may not hold it.
func (d *Driver) txFaults(txs [][]byte, hashes []consensus.Hash) ([]error, error) {
	faults, seen := make([]error, len(txs)), make(map[consensus.Hash]struct{}, len(txs))
	var strangers []consensus.Hash
	var at []int
	for i, hash := range hashes {
		if _, twice := seen[hash]; twice {
			faults[i] = errRepeated
		} else if faults[i] = d.checkSize(txs[i]); faults[i] == nil && !d.mempool.Has(hash) {
			strangers, at = append(strangers, hash), append(at, i)
		}
		seen[hash] = struct{}{}
	}
	if len(strangers) == 0 {
		return faults, nil
	}
	places, err := d.store.Find(strangers)
	for j, place := range places {
		if place.Height > 0 {
			faults[at[j]] = errReplayed
		}
	}
	return faults, err
}

func (h *height) checkLastCommit(commit consensus.Certificate) error {
	d := h.d
	named, err := h.namesSigners()
	switch {
	case err != nil:
		return err
	case !named && (commit.Claim != consensus.Claim{} || len(commit.Tickets) > 0):
		return flawf("it names its parent's signers, which this application has not asked for")
	case !named:
		return nil
	case commit.Claim.Kind != consensus.Commit || commit.Claim.Value != consensus.HashValue(h.parent.hash):
		return flawf("it lacks its parent's Commits")
	}
	v, _, err := d.verifierAt(h.parent.height)
	if err != nil {
		return err
	}
	var seats eligibility.Seats
	seen := make(map[keys.Index]bool, len(commit.Tickets))
	for _, t := range commit.Tickets {
		if seen[t.Sender] {
			return flawf("it names signer %d twice", t.Sender)
		}
		// Everyone voted, so a ticket's seats are its stake.
		seen[t.Sender], seats = true, seats+eligibility.Seats(v.Setup.Roster.Stake(t.Sender))
	}
	if need := v.Setup.Threshold(consensus.Commit); seats < need {
		return flawf("its parent's signers have %d seats of the %d needed", seats, need)
	}
	if _, err := v.UntilInvalid(commit.Claim, h.unverified(commit)); err != nil {
		return flaw{err}
	}
	return nil
}

// unverified leaves out the tickets that the node counted at the last height.
func (h *height) unverified(commit consensus.Certificate) []consensus.Ticket {
	tickets := slices.Clone(commit.Tickets)
	if h.last != nil {
		h.last.View(func(held *consensus.Tally, _ consensus.Iteration) {
			tickets = slices.DeleteFunc(tickets, func(t consensus.Ticket) bool {
				v, ok := held.Ticket(commit.Claim, t.Sender)
				return ok && bytes.Equal(v.Ticket().Proof, t.Proof)
			})
		})
	}
	return tickets
}

func (h *height) checkEvidence(e Evidence, before []Evidence) error {
	if !e.timely(h.setup.Instance) {
		return flawf("its evidence of height %d is too old, or not yet due", e.Height)
	}
	reported, err := h.d.store.Reported(e.offence())
	if err != nil {
		return err
	}
	if reported || slices.ContainsFunc(before, func(other Evidence) bool { return other.offence() == e.offence() }) {
		return flawf("it reports validator %d for height %d a second time", e.Validator, e.Height)
	}
	v, _, err := h.d.verifierAt(e.Height)
	if err != nil {
		return err
	}
	if err := e.check(v); err != nil {
		return flawf("its evidence against validator %d: %w", e.Validator, err)
	}
	return nil
}
