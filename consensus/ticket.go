package consensus

import (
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
		v.rank = s.rank(sender, out, v.seats)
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
