package consensus

import (
	"slices"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// firstProposal is the claim of the draw that makes candidates.
var firstProposal = Claim{Kind: Propose, Iteration: 1}

// A Candidate has won the draw to propose in the first iteration of a chain's height. That
// draw names no block, so it can be shown during the height before. Only a Verifier or a
// Drawer makes one.
type Candidate struct {
	ticket Ticket
	rank   eligibility.Rank
}

// Ticket is the candidacy as it travels: the first of the two proofs of its proposal.
func (c Candidate) Ticket() Ticket { return c.ticket }

// Sender is the candidate's place in the roster.
func (c Candidate) Sender() keys.Index { return c.ticket.Sender }

// Rank is the one that its proposal will have.
func (c Candidate) Rank() eligibility.Rank { return c.rank }

// Candidacy returns the node's, if it wins the draw.
func (d Drawer) Candidacy() (Candidate, bool) {
	out, prove := d.Prover.Draw(d.Setup.LotteryInput(firstProposal))
	v := d.Setup.award(firstProposal, d.Self, out)
	if v.seats == 0 {
		return Candidate{}, false
	}
	return Candidate{Ticket{d.Self, prove()}, v.rank}, true
}

// Candidacy checks one. An error wraps [ErrInvalid].
func (v Verifier) Candidacy(t Ticket) (Candidate, error) {
	s := v.Setup
	if int64(t.Sender) >= int64(s.Roster.Len()) || len(t.Proof) != s.Lottery.ProofSize() {
		return Candidate{}, invalidTicket(firstProposal, t, malformed)
	}
	draw := []eligibility.Entry{{Key: s.Roster.Key(t.Sender), Proof: t.Proof}}
	if v.Proofs.Verify(s.LotteryInput(firstProposal), draw); !draw[0].Valid {
		return Candidate{}, invalidTicket(firstProposal, t, "the proof does not verify")
	}
	w := s.award(firstProposal, t.Sender, draw[0].Output)
	if w.seats == 0 {
		return Candidate{}, invalidTicket(firstProposal, t, "it lost the draw")
	}
	return Candidate{Ticket{t.Sender, slices.Clone(t.Proof)}, w.rank}, nil
}

// SetCandidates gives the tally those that are known, the best first. It keeps the slice.
func (t *Tally) SetCandidates(ranked []Candidate) { t.candidates = ranked }

// Announced reports whether a proposal is a known candidate's, in the first iteration.
func (t *Tally) Announced(proposal Verified) bool {
	return proposal.claim.Iteration == 1 && slices.ContainsFunc(t.candidates, func(c Candidate) bool { return c.Sender() == proposal.Sender() })
}
