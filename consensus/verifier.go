package consensus

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// firstBatch is how many proofs a stranger can have checked for nothing. Fewer
	// would cost the pairing lottery much of what it gains from batches.
	firstBatch = 16

	malformed = "no such node, or a proof of the wrong length"
)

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
	return v.appendWinners(make([]Verified, 0, len(tickets)), c, tickets)
}

func (v Verifier) appendWinners(winners []Verified, c Claim, tickets []Ticket) ([]Verified, error) {
	s := v.Setup
	if err := s.Check(c); err != nil {
		return winners, fmt.Errorf("%w ticket: %w", ErrInvalid, err)
	}
	var first error
	refuse := func(t Ticket, why string) {
		if first == nil {
			first = invalidTicket(c, t, why)
		}
	}
	isMalformed := func(t Ticket) bool { return !s.WellFormed(c.Kind, t) }
	if i := slices.IndexFunc(tickets, isMalformed); i >= 0 {
		refuse(tickets[i], malformed)
		tickets = slices.DeleteFunc(slices.Clone(tickets), isMalformed)
	}
	size, draws := s.Lottery.ProofSize(), make([]eligibility.Entry, 0, len(tickets))
	var bindings []eligibility.Entry
	for _, t := range tickets {
		key := s.Roster.Key(t.Sender)
		draws = append(draws, eligibility.Entry{Key: key, Proof: t.Proof[:size]})
		if s.binds(c.Kind) {
			bindings = append(bindings, eligibility.Entry{Key: key, Proof: t.Proof[size:]})
		}
	}
	v.Proofs.Verify(s.LotteryInput(c), draws)
	if bindings != nil {
		v.Proofs.Verify(s.bindingInput(c), bindings)
	}
	before := len(winners)
	for i, t := range tickets {
		if !draws[i].Valid || bindings != nil && !bindings[i].Valid {
			refuse(t, "the proof does not verify")
		} else if w := s.award(c, t.Sender, draws[i].Output); w.seats == 0 {
			refuse(t, "it lost the draw")
		} else {
			w.ticket.Proof = t.Proof
			winners = append(winners, w)
		}
	}
	copyProofs(winners[before:], s.ProofSize(c.Kind))
	return winners, first
}

// copyProofs keeps the winners from pinning the buffer that they came in.
func copyProofs(winners []Verified, size int) {
	proofs := make([]byte, 0, len(winners)*size)
	for i := range winners {
		proofs = append(proofs, winners[i].ticket.Proof...)
		winners[i].ticket.Proof = slices.Clip(proofs[i*size:])
	}
}

// UntilInvalid is Tickets for input from a stranger. It stops soon after a ticket
// that is no winner, as each batch is only a little larger than all before it.
func (v Verifier) UntilInvalid(c Claim, tickets []Ticket) ([]Verified, error) {
	for _, t := range tickets {
		if !v.Setup.WellFormed(c.Kind, t) {
			return nil, invalidTicket(c, t, malformed)
		}
	}
	if len(tickets) <= firstBatch {
		return v.Tickets(c, tickets)
	}
	winners := make([]Verified, 0, len(tickets))
	for done := 0; done < len(tickets); done = len(winners) {
		var err error
		if winners, err = v.appendWinners(winners, c, tickets[done:min(2*done+firstBatch, len(tickets))]); err != nil {
			return winners, err
		}
	}
	return winners, nil
}

// Certificate returns the tickets of cert if all are winners, their senders are
// distinct, and their seats reach the threshold.
func (v Verifier) Certificate(cert Certificate) ([]Verified, error) { return v.Rest(cert, nil) }

// Rest is Certificate for a node that has counted some tickets of the claim. It reads
// and returns only those of other senders, so replayed tickets cost nothing.
func (v Verifier) Rest(cert Certificate, counted []Verified) ([]Verified, error) {
	s, c := v.Setup, cert.Claim
	if err := s.Check(c); err != nil {
		return nil, fmt.Errorf("%w ticket: %w", ErrInvalid, err)
	}
	known := make(map[keys.Index]eligibility.Seats, len(counted))
	for _, w := range counted {
		if w.claim == c {
			known[w.Sender()] = w.seats
		}
	}
	// A key holder can make many proofs of one output, so senders are what counts.
	seen := make(map[keys.Index]bool, len(cert.Tickets))
	rest := make([]Ticket, 0, len(cert.Tickets))
	var seats, atMost eligibility.Seats
	for _, t := range cert.Tickets {
		switch {
		case seen[t.Sender]:
			return nil, fmt.Errorf("%w certificate for %s: node %d is in it twice", ErrInvalid, c, t.Sender)
		case !s.WellFormed(c.Kind, t):
			return nil, invalidTicket(c, t, malformed)
		case known[t.Sender] > 0:
			seats += known[t.Sender]
		default:
			rest, atMost = append(rest, t), atMost+eligibility.Seats(s.Roster.Stake(t.Sender))
		}
		seen[t.Sender] = true
	}
	if err := s.enough(c, seats+atMost); err != nil {
		return nil, err
	}
	winners, err := v.UntilInvalid(c, rest)
	if err != nil {
		return nil, err
	}
	for _, w := range winners {
		seats += w.seats
	}
	if err := s.enough(c, seats); err != nil {
		return nil, err
	}
	return winners, nil
}

func (s *Setup) enough(c Claim, seats eligibility.Seats) error {
	if need := s.Threshold(c.Kind); seats < need {
		return fmt.Errorf("%w certificate for %s: at most %d seats of the %d needed", ErrInvalid, c, seats, need)
	}
	return nil
}

// WellFormed reports whether the ticket names a node, and has a proof of the kind's length.
func (s *Setup) WellFormed(kind Kind, t Ticket) bool {
	return int64(t.Sender) < int64(s.Roster.Len()) && len(t.Proof) == s.ProofSize(kind)
}

func invalidTicket(c Claim, t Ticket, why string) error {
	return fmt.Errorf("%w ticket for %s from node %d: %s", ErrInvalid, c, t.Sender, why)
}
