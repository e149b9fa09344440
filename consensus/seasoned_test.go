package consensus

import (
	"testing"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

type raises map[keys.Index][]Raise

func (r raises) Raises(validator keys.Index) []Raise { return r[validator] }

func TestNewStakeWinsAsBeforeAndRanksLast(t *testing.T) {
	for network := range byte(50) {
		plain := everyone(t, eligibility.Chain, 5, eligibility.Ideal(1))
		plain.Network[1] = network
		s := *plain
		s.History = raises{0: {{From: 7}}, 1: {{From: 6}}, 2: {{From: 7, Before: 5}, {From: 3}}}
		held, c := NewTally(&s), Claim{Propose, 1, HashValue(Hash{1})}
		for i := range keys.Index(5) {
			before, _ := drawerOf(plain, i).Draw(c)
			got, err := verifierOf(&s).Tickets(c, []Ticket{before.Ticket()})
			if err != nil || got[0].Seats() != before.Seats() || (got[0].Rank() == before.Rank()) != (i > 2) {
				t.Fatalf("validator %d had %+v, and has %+v, %v", i, before, got, err)
			}
			held.Add(got[0], 1)
		}
		for place, p := range held.Proposals(1)[2:] {
			if want := keys.Index(2 - place); p.Sender() != want {
				t.Fatalf("validator %d comes where %d should", p.Sender(), want)
			}
		}
	}
}
