package consensus

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// A Ticket is a whole committee message, less its claim. The proof shows that the
// sender won the draw, and is also its signature.
type Ticket struct {
	Sender keys.Index
	Proof  eligibility.Proof
}

// A Certificate is a threshold of tickets from distinct senders for one claim.
type Certificate struct {
	Claim   Claim
	Tickets []Ticket
}

// Verified is a ticket known to be a winner. Only a Verifier or a Drawer makes
// one, so unchecked input cannot reach a Tally.
type Verified struct {
	claim  Claim
	ticket Ticket
	seats  eligibility.Seats
	rank   eligibility.Rank
}

// Claim is what the ticket says.
func (v Verified) Claim() Claim { return v.claim }

// Ticket is the message as it travels.
func (v Verified) Ticket() Ticket { return v.ticket }

// Sender is the winner's place in the roster.
func (v Verified) Sender() keys.Index { return v.ticket.Sender }

// Seats is the ticket's weight.
func (v Verified) Seats() eligibility.Seats { return v.seats }

// Rank orders proposals; the lowest is the best.
func (v Verified) Rank() eligibility.Rank { return v.rank }

func (s *Setup) award(c Claim, sender keys.Index, out eligibility.Output) Verified {
	v := Verified{claim: c, ticket: Ticket{Sender: sender}}
	if c.Kind != Send || sender == s.Sender {
		v.seats = s.Chance(c.Kind).Seats(out, s.Roster.Stake(sender))
	}
	if c.Kind == Propose && v.seats > 0 {
		v.rank = eligibility.RankOf(out, v.seats)
	}
	return v
}

// A Drawer draws one node's lottery.
type Drawer struct {
	Setup  *Setup
	Self   keys.Index
	Prover eligibility.Prover
}

// Wins reports whether Draw would give a ticket, without the cost of a proof.
func (d Drawer) Wins(c Claim) bool {
	out, _ := d.Prover.Draw(d.Setup.LotteryInput(c))
	return d.Setup.award(c, d.Self, out).seats > 0
}

// Draw returns the node's ticket for c, if it wins one.
func (d Drawer) Draw(c Claim) (Verified, bool) {
	out, prove := d.Prover.Draw(d.Setup.LotteryInput(c))
	v := d.Setup.award(c, d.Self, out)
	if v.seats == 0 {
		return Verified{}, false
	}
	v.ticket.Proof = prove()
	if d.Setup.binds(c.Kind) {
		_, bind := d.Prover.Draw(d.Setup.bindingInput(c))
		v.ticket.Proof = slices.Concat(v.ticket.Proof, bind())
	}
	return v, true
}

// ErrInvalid is wrapped by errors about input that every honest node would
// refuse, whatever its clock or progress. Only a faulty peer relays such input.
var ErrInvalid = errors.New("invalid")

// A Verifier checks the tickets of one instance.
type Verifier struct {
	Setup  *Setup
	Proofs eligibility.Verifier
}

// Tickets returns the winners among tickets, and an error about the first that
// is not one. A bad ticket does not spoil the others.
func (v Verifier) Tickets(c Claim, tickets []Ticket) ([]Verified, error) {
	s := v.Setup
	if err := s.Check(c); err != nil {
		return nil, fmt.Errorf("%w ticket: %w", ErrInvalid, err)
	}
	var first error
	refuse := func(t Ticket, why string) {
		if first == nil {
			first = fmt.Errorf("%w ticket for %s from node %d: %s", ErrInvalid, c, t.Sender, why)
		}
	}
	size := s.Lottery.ProofSize()
	formed := make([]Ticket, 0, len(tickets))
	draws := make([]eligibility.Entry, 0, len(tickets))
	var bindings []eligibility.Entry
	for _, t := range tickets {
		if int64(t.Sender) >= int64(s.Roster.Len()) || len(t.Proof) != s.ProofSize(c.Kind) {
			refuse(t, "no such node, or a proof of the wrong length")
			continue
		}
		key := s.Roster.Key(t.Sender)
		formed = append(formed, t)
		draws = append(draws, eligibility.Entry{Key: key, Proof: t.Proof[:size]})
		if s.binds(c.Kind) {
			bindings = append(bindings, eligibility.Entry{Key: key, Proof: t.Proof[size:]})
		}
	}
	v.Proofs.Verify(s.LotteryInput(c), draws)
	if bindings != nil {
		v.Proofs.Verify(s.bindingInput(c), bindings)
	}
	winners := make([]Verified, 0, len(formed))
	for i, t := range formed {
		if !draws[i].Valid || bindings != nil && !bindings[i].Valid {
			refuse(t, "the proof does not verify")
		} else if w := s.award(c, t.Sender, draws[i].Output); w.seats == 0 {
			refuse(t, "it lost the draw")
		} else {
			// A copy, so that one kept proof does not pin the buffer that it came in.
			w.ticket.Proof = slices.Clone(t.Proof)
			winners = append(winners, w)
		}
	}
	return winners, first
}

// Certificate returns the tickets of cert if all are winners, their senders are
// distinct, and their seats reach the threshold.
func (v Verifier) Certificate(cert Certificate) ([]Verified, error) {
	// A key holder can make many proofs of one output, so senders are what counts.
	seen := make(map[keys.Index]bool, len(cert.Tickets))
	for _, t := range cert.Tickets {
		if seen[t.Sender] {
			return nil, fmt.Errorf("%w certificate for %s: node %d is in it twice", ErrInvalid, cert.Claim, t.Sender)
		}
		seen[t.Sender] = true
	}
	winners, err := v.Tickets(cert.Claim, cert.Tickets)
	if err != nil {
		return nil, err
	}
	var seats eligibility.Seats
	for _, w := range winners {
		seats += w.seats
	}
	if need := v.Setup.Threshold(cert.Claim.Kind); seats < need {
		return nil, fmt.Errorf("%w certificate for %s: %d seats of the %d needed", ErrInvalid, cert.Claim, seats, need)
	}
	return winners, nil
}
