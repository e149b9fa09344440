package consensus

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

func TestSeatsMakeTheCertificate(t *testing.T) {
	held, c := NewTally(everyone(t, eligibility.Chain, 10, riggedLottery())), Claim{Vote, 1, HashValue(Hash{1})}
	for sender, seats := range []eligibility.Seats{4, 2, 1, 3} {
		if want := sender > 2; held.Certified(c) != want {
			t.Errorf("with %d seats of 7, certified is %t", held.Seats(c), !want)
		}
		v := granted(c, keys.Index(sender))
		v.seats = seats
		held.Add(v, 1)
	}
	if cert, _ := held.Certificate(c); len(cert.Tickets) != 3 {
		t.Errorf("the certificate has %d tickets, and 3 are enough", len(cert.Tickets))
	}
}

// Tallies that are cloned at random must each hold just what a plain set would.
func TestClonesChangeApart(t *testing.T) {
	s := everyone(t, eligibility.Chain, 4, riggedLottery())
	claims := []Claim{{Vote, 1, HashValue(Hash{1})}, {Vote, 1, HashValue(Hash{2})}, {Propose, 1, HashValue(Hash{1})}}
	rapid.Check(t, func(t *rapid.T) {
		tallies, models := []*Tally{NewTally(s)}, [][3][4]bool{{}}
		for range 30 {
			i := rapid.IntRange(0, len(tallies)-1).Draw(t, "tally")
			if c := rapid.IntRange(0, 3).Draw(t, "claim"); c == 3 {
				tallies, models = append(tallies, tallies[i].Clone()), append(models, models[i])
			} else {
				sender := rapid.IntRange(0, 3).Draw(t, "sender")
				tallies[i].Add(granted(claims[c], keys.Index(sender)), 1)
				models[i][c][sender] = true
			}
		}
		for i, held := range tallies {
			for c, claim := range claims {
				count := 0
				for sender, want := range models[i][c] {
					v, has := held.Ticket(claim, keys.Index(sender))
					_, rival := held.Rival(claim, keys.Index(sender))
					if has != want || has && int(v.Sender()) != sender || rival != (c < 2 && models[i][1-c][sender]) {
						t.Fatalf("tally %d is wrong about node %d's %s", i, sender, claim)
					}
					if want {
						count++
					}
				}
				if int(held.Seats(claim)) != count || claim.Kind == Propose && len(held.Proposals(1)) != count {
					t.Fatalf("tally %d miscounts %s", i, claim)
				}
			}
		}
	})
}
