package engine_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
)

// A meter counts the proofs that are checked.
type meter struct {
	eligibility.Verifier
	proofs, batches int
}

func (m *meter) Verify(input []byte, batch []eligibility.Entry) {
	m.proofs, m.batches = m.proofs+len(batch), m.batches+1
	m.Verifier.Verify(input, batch)
}

func TestWastedProofsAreBoundedByUsefulOnes(t *testing.T) {
	const quorum, little = 1000, 16
	s := setupOf(t, eligibility.Chain, eligibility.Ideal(1), equalStakes(1500)...)
	votes := claimOf(consensus.Vote, 1, 'a')
	good := draw(s, votes)[:quorum]
	with := func(at int, proof eligibility.Proof) []consensus.Ticket {
		tickets := slices.Clone(good)
		tickets[at].Proof = proof
		return tickets
	}
	forged := good[1].Proof
	for _, c := range []struct {
		name          string
		held, tickets []consensus.Ticket
		whole, valid  bool
		most          int
	}{
		{name: "a repeated sender", tickets: slices.Repeat(good[:1], 1024), valid: true, most: 1},
		{name: "a repeated forgery", tickets: slices.Repeat(with(0, forged)[:1], 1024), most: 1},
		{name: "a forgery first", tickets: with(0, forged), most: little},
		{name: "a forgery later", tickets: with(112, forged), most: 2*112 + little},
		{name: "a short proof last", tickets: with(quorum-1, nil)},
		{name: "honest tickets", tickets: good, valid: true, most: quorum},
		{name: "a certificate with a forgery first", whole: true, tickets: with(0, forged), most: little},
		{name: "a certificate with a short proof last", whole: true, tickets: with(quorum-1, nil)},
		{name: "a certificate of too little stake", whole: true, tickets: good[1:]},
		{name: "replayed tickets and a forgery", whole: true, held: good[:quorum-1], tickets: with(quorum-1, forged), most: 1},
		{name: "a certificate that is partly held", whole: true, held: good[:900], tickets: good, valid: true, most: quorum - 900},
	} {
		work := &meter{Verifier: s.Lottery.NewVerifier()}
		p := poolOf(t, engine.Config{Setup: s, Proofs: work})
		wantCounted(t, len(c.held))(p.Deliver(votes, c.held))
		work.proofs, work.batches = 0, 0
		var err error
		if c.whole {
			_, err = p.DeliverCertificate(consensus.Certificate{Claim: votes, Tickets: c.tickets})
		} else {
			_, err = p.Deliver(votes, c.tickets)
		}
		if errors.Is(err, consensus.ErrInvalid) == c.valid || work.proofs > c.most || work.batches > 6 {
			t.Errorf("%s: %d proofs checked in %d batches, where %d may be; error %v", c.name, work.proofs, work.batches, c.most, err)
		}
		p.View(func(held *consensus.Tally, _ consensus.Iteration) {
			if want := c.valid && c.most > 1; held.Certified(votes) != want {
				t.Errorf("%s: %d seats are counted", c.name, held.Seats(votes))
			}
		})
	}
}
